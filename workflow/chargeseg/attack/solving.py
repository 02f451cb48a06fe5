"""The ways to answer one attack problem. Each gives an attack, and a bound on all attacks."""

from chargeseg.attack.exposure import Problem
from chargeseg.attack.search import Search
from chargeseg.attack.shortlist import Answer, by_shortlist
from chargeseg.config.solver import SolverSettings
from chargeseg.solver import Deadline


def worst_attack(problem: Problem, solver: SolverSettings, deadline: Deadline) -> Answer:
    """By the method that the settings ask for."""
    if solver.attack_method == "auto" and solver.name == "highs":
        return bounded_attack(problem, solver, deadline)
    from chargeseg.attack.milp import solve_milp  # linopy takes a second to load, and is seldom needed

    return by_shortlist(problem, lambda listed: solve_milp(listed, solver, deadline), deadline)


def bounded_attack(
    problem: Problem, solver: SolverSettings, deadline: Deadline, goal: int | None = None
) -> Answer:
    """By the search, and by the MILP if the search gives up.

    With a `goal` it ends as soon as the attack has that many overloads or the bound is below it.
    """

    def solve(listed: Problem) -> Answer:
        search = Search(listed, deadline, goal)
        search.run()
        if search.settled or deadline.passed:
            return search.best, search.upper_bound
        from chargeseg.attack.milp import solve_milp

        at_least = goal or len(search.best.rows) + 1
        attack, bound = solve_milp(
            listed, solver, deadline, at_least=at_least, at_most=goal, conflicts=search.conflicts
        )
        return max(search.best, attack, key=lambda found: len(found.rows)), min(bound, search.upper_bound)

    return by_shortlist(problem, solve, deadline, goal)


def second_opinion(problem: Problem, solver: SolverSettings, goal: int) -> Answer:
    """Only the MILP's bound counts. It gets none of the search's conflicts, so no fault misleads both."""
    deadline = Deadline(solver.time_limit_s)

    def find(listed: Problem) -> Answer:
        search = Search(listed, deadline, goal)
        search.run()
        return search.best, len(listed.rows)

    def solve(listed: Problem) -> Answer:
        from chargeseg.attack.milp import reach_by_milp

        # An attack is its own proof, and the search is quicker to find one.
        found = find(listed)
        return found if len(found[0].rows) >= goal else reach_by_milp(listed, goal, solver, deadline)

    return by_shortlist(problem, solve, deadline, goal, find)
