"""A feasible programme with a separable quadratic cost, by PIQP.

HiGHS's active-set QP solver is no use here: it cycles on MATPOWER's case59, with 19 variables, and
needs minutes once thousands of plants are tied.
"""

from typing import Any

import numpy as np
import piqp
from numpy.typing import NDArray
from scipy import sparse

from chargeseg.errors import SolverError
from chargeseg.solver import Vector

# Accuracy, and the least regularisation. Rounding can end progress before the first pair is met.
_ATTEMPTS = ((1e-10, 1e-10), (1e-10, 1e-8), (1e-8, 1e-7), (1e-6, 1e-6))
_AT_BOUND = 1e-8
# The dense solver's work grows with the cube of the columns, and the sparse one's with that of the rows.
_DENSE_COLUMNS = 80


def minimise_quadratic(
    linear: Vector, quadratic: Vector, width: Vector, rows: NDArray[np.float64], lower: Vector, upper: Vector
) -> tuple[Vector, Vector]:
    """The least `linear . x + quadratic . x**2` with `0 <= x <= width` and `lower <= rows @ x <= upper`.

    Gives `x` and the rows' prices.
    """
    steepest = np.abs([linear, linear + 2 * quadratic * width]).max() or 1.0
    is_dense = len(width) <= _DENSE_COLUMNS + 3 * len(rows)
    matrix: Any = np.asfortranarray if is_dense else sparse.csc_matrix
    diagonal: Any = np.diag if is_dense else sparse.diags
    curvature = matrix(diagonal(2 * quadratic / steepest))
    is_equation = lower == upper
    equations = (matrix(rows[is_equation]), lower[is_equation])
    ranges = (matrix(rows[~is_equation]), lower[~is_equation], upper[~is_equation])
    for accuracy, regularisation in _ATTEMPTS:
        solver = piqp.DenseSolver() if is_dense else piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = accuracy
        settings.eps_rel = settings.eps_duality_gap_rel = accuracy / 1000
        settings.reg_lower_limit, settings.reg_finetune_lower_limit = regularisation, regularisation / 1000
        # Without this, the dependent rows of parallel branches make PIQP call the programme infeasible.
        settings.iterative_refinement_always_enabled = True
        settings.max_iter = 150
        solver.setup(curvature, linear / steepest, *equations, *ranges, np.zeros(len(width)), width)
        if solver.solve() == piqp.PIQP_SOLVED:
            result, prices = solver.result, np.zeros(len(rows))
            prices[is_equation], prices[~is_equation] = -result.y, result.z_l - result.z_u
            x = np.where(result.x > width - _AT_BOUND, width, result.x)
            return np.where(x < _AT_BOUND, 0, x), steepest * prices
    raise SolverError(
        "The dispatch did not converge. Look for extreme reactances, capacities or costs in the grid."
    )
