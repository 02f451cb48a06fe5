import numpy as np
import pytest
from scipy.optimize import linprog

from chargeseg.errors import SolverError
from chargeseg.solver.quadratic import minimise_quadratic


@pytest.mark.parametrize("seed", range(40))
def test_no_feasible_direction_improves_a_random_degenerate_programme(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 80)
    width = 10 ** rng.uniform(-2, 4, count)
    linear = rng.choice([0, 10, 10, 50], count).astype(float)
    quadratic = rng.choice([0, 1], count) / width
    rows = rng.normal(size=(rng.integers(1, 12), count)) * (rng.random(count) < 0.7)
    rows = np.vstack([rows, rows[0], np.ones(count)])
    # Most of this point lies on bounds, so the feasible set often has no interior.
    target = rows @ (width * rng.choice([0, 0, 0.3, 1], count))

    x, prices = minimise_quadratic(linear, quadratic, width, rows, target, target)

    assert rows @ x == pytest.approx(target, abs=1e-5)
    assert ((x >= 0) & (x <= width)).all()
    slope = linear + 2 * quadratic * x
    inside = (x > 1e-3 * width) & (x < 0.999 * width)
    assert (prices @ rows)[inside] == pytest.approx(slope[inside], abs=1e-4)
    best = linprog(slope, A_eq=rows, b_eq=target, bounds=np.column_stack([0 * width, width]))
    assert slope @ x == pytest.approx(best.fun, rel=1e-7, abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_no_answer_is_given_without_convergence():
    ones = np.ones(2)
    with pytest.raises(SolverError, match="did not converge"):
        minimise_quadratic(ones, ones, ones, np.ones((1, 2)), np.array([3.0]), np.array([3.0]))
