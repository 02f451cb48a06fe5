"""Bringing an operator's whole devices under a cap, by exchanging a few between its segments."""

import numpy as np

from chargeseg.attack.fleet import Floats, Ints

CAP_TOLERANCE_MW = 1e-9
_NO_PIECE = -1
_MOST_SIZES = 30


def fit_under(cap_mw: float, power_mw: Floats, segment: Ints) -> Ints:
    """Each piece's segment once none is above the cap, or once no exchange helps the fullest."""
    segment = segment.copy()
    while True:
        excess_mw = np.bincount(segment, power_mw) - cap_mw
        heavy, light = excess_mw.argmax(), excess_mw.argmin()
        if excess_mw[heavy] <= CAP_TOLERANCE_MW:
            return segment
        # Two exchanges together can move far finer amounts than one. Each draws on its own pieces.
        pieces = [np.flatnonzero(segment == own) for own in (heavy, light)]
        first, second = (_Exchanges(power_mw, *(own[half::2] for own in pieces)) for half in (0, 1))
        moved_mw = first.moved_mw[:, None] + second.moved_mw
        fits = (moved_mw > CAP_TOLERANCE_MW) & (moved_mw <= CAP_TOLERANCE_MW - excess_mw[light])
        if not fits.any():
            return segment
        miss_mw = np.where(fits, np.abs(moved_mw - excess_mw[heavy]), np.inf)
        for exchanges, chosen in zip(
            (first, second), np.unravel_index(miss_mw.argmin(), fits.shape), strict=True
        ):
            for piece, receiver in ((exchanges.given[chosen], light), (exchanges.taken[chosen], heavy)):
                if piece != _NO_PIECE:
                    segment[piece] = receiver


class _Exchanges:
    """Each way to give one piece or none, and to take one or none back."""

    def __init__(self, power_mw: Floats, to_give: Ints, to_take: Ints) -> None:
        given, taken = np.meshgrid(_one_of_each_size(power_mw, to_give), _one_of_each_size(power_mw, to_take))
        self.given, self.taken = given.ravel(), taken.ravel()
        or_nothing_mw = np.append(power_mw, 0)
        self.moved_mw = or_nothing_mw[self.given] - or_nothing_mw[self.taken]


def _one_of_each_size(power_mw: Floats, pieces: Ints) -> Ints:
    distinct = pieces[np.unique(power_mw[pieces], return_index=True)[1]]
    return np.append(_NO_PIECE, distinct[:: 1 + len(distinct) // _MOST_SIZES])
