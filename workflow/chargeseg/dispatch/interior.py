"""Mehrotra's interior-point method, for a feasible programme with a separable quadratic cost and few rows.

HiGHS's active-set QP solver is no use here: it cycles on MATPOWER's case59, with 19 variables, and
needs minutes once thousands of plants are tied. This takes some tens of steps at any size.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from chargeseg.errors import SolverError

Vector = NDArray[np.float64]

_MAX_STEPS = 200
_PATIENCE = 15
# The accuracy aimed at: of the rows in MW, of the prices relative to the dearest, and of complementarity.
_TARGETS = np.array([1e-8, 1e-10, 1e-13])
# Rounding can end progress before the targets are met. Within this factor of them, the answer stands.
_ACCEPTABLE = 1e3
_DAMPING = 1e-10


def minimise_quadratic(
    linear: Vector, quadratic: Vector, width: Vector, rows: NDArray[np.float64], target: Vector
) -> Vector:
    """The least `linear . x + quadratic . x**2` with `0 <= x <= width` and `rows @ x == target`."""
    scale = np.abs([linear, linear + 2 * quadratic * width]).max() or 1.0
    linear, curvature = linear / scale, 2 * quadratic / scale
    # The distances to both bounds are kept, since one cannot be had from the other when it is tiny.
    room = np.array([width, width]) / 2
    bound_prices, row_prices = np.ones_like(room), np.zeros(len(rows))
    best, best_error, best_step = room, np.inf, 0
    for step in range(_MAX_STEPS):
        missing = target - rows @ room[0]
        gradient = linear + curvature * room[0] - row_prices @ rows - bound_prices[0] + bound_prices[1]
        products = room * bound_prices
        error = (
            np.array([np.abs(missing).max(initial=0), np.abs(gradient).max(), products.max()]) / _TARGETS
        ).max()
        if error < best_error:
            best, best_error, best_step = room, error, step
        if not 1 < error < np.inf or (best_error < _ACCEPTABLE and step > best_step + _PATIENCE):
            break
        newton = _NewtonSystem(rows, curvature, room, bound_prices, missing, gradient)
        d_room, d_bound, _, length = newton.direction(-products)
        reached = (room + length * d_room) * (bound_prices + length * d_bound)
        centre = max(products.mean() * (reached.mean() / products.mean()) ** 3, _TARGETS[2] / 10)
        d_room, d_bound, d_row, length = newton.direction(centre - products - length * d_room * d_bound)
        room = room + length * d_room
        bound_prices, row_prices = bound_prices + length * d_bound, row_prices + length * d_row
    if best_error > _ACCEPTABLE:
        raise SolverError(
            "The dispatch did not converge. Look for extreme reactances, capacities or costs in the grid."
        )
    return np.where(best[0] < _TARGETS[0], 0, np.where(best[1] < _TARGETS[0], width, best[0]))


class _NewtonSystem:
    """One factorisation, which serves the predictor and the corrector."""

    def __init__(
        self,
        rows: NDArray[np.float64],
        curvature: Vector,
        room: NDArray[np.float64],
        bound_prices: NDArray[np.float64],
        missing: Vector,
        gradient: Vector,
    ) -> None:
        self._rows, self._room, self._prices = rows, room, bound_prices
        self._missing, self._gradient = missing, gradient
        self._mobility = 1 / (curvature + (bound_prices / room).sum(axis=0) + _DAMPING)
        normal = (rows * self._mobility) @ rows.T
        # Branches in series or in parallel give dependent rows, so the matrix may be singular.
        for shift in 10.0 ** np.arange(-15, 1):
            try:
                self._factor = cho_factor(normal + np.diag(shift * normal.diagonal() + _DAMPING))
                break
            except LinAlgError:
                continue

    def direction(self, change: NDArray[np.float64]) -> tuple[Vector, Vector, Vector, float]:
        """The step that changes the complementary products by `change`, and how much of it stays inside."""
        pull = change / self._room
        d_x = self._mobility * (pull[0] - pull[1] - self._gradient)
        d_row = np.zeros(len(self._rows))
        for _ in range(3):  # Iterative refinement
            correction = cho_solve(self._factor, self._missing - self._rows @ d_x)
            d_row += correction
            d_x += self._mobility * (correction @ self._rows)
        d_room = np.array([d_x, -d_x])
        d_bound = pull - self._prices * d_room / self._room
        fastest_fall = max((-d_room / self._room).max(), (-d_bound / self._prices).max())
        return d_room, d_bound, d_row, 0.99 / max(fastest_fall, 0.99)
