"""Failures that a user can act on. The workflow prints these without a traceback."""

import difflib
from collections.abc import Iterable


class ChargesegError(Exception):
    """The base of every failure whose message is written for the user."""


class InputError(ChargesegError):
    """A file, key or argument cannot be used. The message names it, the place and the cause."""


class InfeasibleDispatchError(ChargesegError):
    """No dispatch serves the load within the ratings."""


class SolverError(ChargesegError):
    """The solver gave no answer that can be trusted."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence to append to a message if `word` is a near miss, else nothing."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[close[0]]}'?" if close else ""


def first_of(items: Iterable[object], most: int, separator: str = ", ", total: int | None = None) -> str:
    """The first items, and how many more there are. `total` is for when `items` are only the first."""
    names = [str(item) for item in items]
    more = (len(names) if total is None else total) - len(names[:most])
    return separator.join(names[:most] + [f"and {more:,} more"] * (more > 0))
