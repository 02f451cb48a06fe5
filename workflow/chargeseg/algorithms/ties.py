"""Choices that do not depend on rounding errors.

Equal devices and symmetric buses make many exact ties, and their last digits differ with the processor and
the BLAS kernel. So values that are this close count as equal, and the first of them is chosen.
"""

import numpy as np

from chargeseg.model.fleet import Floats, Ints

# Values tie if they differ by this share of the largest. Rounding errors are about a million times smaller.
CLOSE = 1e-9


def first_least(values: Floats, scale: float | None = None) -> int:
    """As `argmin`. `scale` is the size of the terms that the values were computed from, if not their own."""
    least = values.min()
    if not np.isfinite(least):
        return int(values.argmin())
    return int((values <= least + CLOSE * (abs(least) if scale is None else scale)).argmax())


def falling_order(values: Floats) -> Ints:
    """As a stable `argsort` from the largest down."""
    order = np.argsort(-values, kind="stable")
    is_new = -np.diff(values[order], prepend=np.inf) > CLOSE * np.abs(values).max(initial=0)
    return order[np.lexsort((order, is_new.cumsum()))]
