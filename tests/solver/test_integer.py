from itertools import product

import numpy as np
import pytest

from chargeseg.config.solver import SolverSettings
from chargeseg.solver import Deadline, IntegerProgram, Status


def program(seed, at_least=4.0):
    """Three whole numbers from 0 to 3, and a real one that pays for any shortfall in the first row."""
    rng = np.random.default_rng(seed)
    matrix = np.column_stack([rng.uniform(0.5, 2, (2, 3)), [1, 0]])
    cost, is_integer = np.append(rng.uniform(1, 2, 3), 1.2), np.arange(4) < 3
    return IntegerProgram(
        cost, np.zeros(4), np.array([3, 3, 3, 9]), is_integer, matrix, np.array([6, at_least])
    )


@pytest.mark.parametrize("name", ["highs", "scip"])
@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_that_of_enumeration(name, seed):
    given = program(seed)
    points = [[*x, max(6 - given.matrix[0, :3] @ x, 0)] for x in product(range(4), repeat=3)]
    best = min((x for x in points if given.matrix[1] @ x >= 4), key=lambda x: given.cost @ x)
    outcome, values = given.minimise(SolverSettings(name=name), Deadline())
    assert outcome.status is Status.OPTIMAL and values == pytest.approx(best, abs=1e-5)
    assert outcome.bound == pytest.approx(given.cost @ best, abs=1e-5)


def test_no_solution_is_not_read_as_zeros():
    assert program(0, 99).minimise(SolverSettings(), Deadline())[0].status is Status.INFEASIBLE
    outcome, _ = program(0).minimise(SolverSettings(options={"time_limit": 0.0}), Deadline())
    assert (outcome.status, outcome.objective) == (Status.LIMIT, None)
