"""Facts 2 to 4 of docs/bounds.md: shares of operators that are enough, however their buses are divided.

Solvers only propose here. A cover is issued after its attack has been added up in plain arithmetic.
"""

import numpy as np

from chargeseg.attack.fleet import Floats
from chargeseg.defence.fewest.bounds.covers import Cover
from chargeseg.defence.fewest.bounds.usage import SPARE, Usage
from chargeseg.defence.fewest.targets import WHOLE, Target

_RESOLUTION = 10_000


def fraction_cover(shares: Floats, budget: int, rounding: int) -> Cover:
    """`shares @ counts > budget - rounding`. Shares are rounded up, which only weakens it."""
    weights = np.ceil(shares * _RESOLUTION).astype(int)
    return Cover(weights.tolist(), (budget - rounding) * _RESOLUTION + 1)


def averaging_covers(target: Target, shares: Floats, budget: int) -> list[Cover]:
    """Each sum that the hacked segments must meet, beyond the first, costs one segment."""
    rows = len(target.progress)
    covers = [fraction_cover(shares, budget, rounding=rows)]  # Fact 2
    if not target.has_room:
        return covers
    ways = [(False, False)]  # Fact 3
    if rows > 1:
        ways += [(True, False), (True, True)]  # Fact 4
    for rows_merged, net_is_a_sum in ways:
        enough = _averaged(target, shares, rows_merged, net_is_a_sum)
        if enough is not None:
            sums = (1 if rows_merged else rows) + net_is_a_sum
            covers.append(fraction_cover(enough, budget, rounding=sums - 1))
    return covers


def _averaged(target: Target, shares: Floats, rows_merged: bool, net_is_a_sum: bool) -> Floats | None:
    """The partial shares, scaled as little as is needed under these more cautious sums."""
    whole, usage = shares >= WHOLE, Usage(target, shares > 0)
    partial = ~whole[usage.operator]
    progress = np.where(partial & rows_merged, usage.progress.min(axis=0), usage.progress)
    for _ in range(3):
        held = shares[usage.operator]
        held_progress = progress * held
        net_mw = np.outer([1, -1], usage.net_mw * held) if net_is_a_sum else usage.worst_net_mw(partial)
        amounts = usage.best(held_progress, net_mw)
        fixed = (held_progress * ~partial) @ amounts
        scalable = (held_progress * partial) @ amounts
        short = fixed + scalable < 1
        if not short.any():
            return shares
        if (scalable[short] <= 0).any():
            return None
        missing = 1 + 10 * SPARE - fixed[short]
        scale = (missing / scalable[short]).max()
        shares = np.where(whole, shares, np.minimum(shares * scale, 1))
    return None
