"""Moving the mixes of all of a corridor's sets together, so that their maximum asks less of the operators."""

import numpy as np

from chargeseg.attack.fleet import Floats, Ints
from chargeseg.defence.rule.sets import Sets

_STEPS = 40
_FIRST_STEP = 0.06
_MOMENTUM = 0.7
# How closely the smooth maxima, over sets and over holders, follow the true ones.
_SHARPNESS = 40


def slimmed(sets: Sets, which: Ints, mixes: Floats, usage: Floats) -> tuple[Floats, Floats]:
    """New mixes for `which`, and their corridor, whose fullest segment is no fuller than before."""
    rows, usage = sets.members[which], usage.astype(sets.sensitivity.dtype)
    sensitivity, margin_mw = sets.sensitivity[rows], sets.margin_mw[rows]
    scale = np.c_[np.ones(rows.shape), sensitivity.std(axis=2).mean(axis=1)]
    least, drift, pace = np.inf, np.zeros_like(mixes), np.zeros((len(mixes), 1))
    for step in range(_STEPS):
        left_mw = sets.left_mw(which, mixes)[:, None]
        mean, move = sets.priced(which, mixes)
        weights = mean * move / left_mw.astype(mean.dtype)
        corridor = weights.max(axis=0)
        fill = usage @ corridor
        if fill.max() < least or not step:
            least, best = fill.max(), (mixes, corridor)
        if least <= 1:
            break
        worth = np.exp(_SHARPNESS * (fill / fill.max() - 1)) @ usage
        props = np.exp(_SHARPNESS * (weights / np.maximum(corridor, 1e-12) - 1))
        binding = props * (worth / props.sum(axis=0))
        moved = binding * move
        more_flow = np.c_[np.einsum("srb,sb->sr", sensitivity, moved), -moved.sum(axis=1)]
        more_margin = np.c_[margin_mw, -sets.net_mw * np.sign(mixes[:, -1])]
        slope = scale * (more_flow - np.einsum("sb,sb->s", binding, weights)[:, None] * more_margin) / left_mw
        drift = _MOMENTUM * drift + (1 - _MOMENTUM) * slope
        pace = np.maximum(0.9 * pace, np.linalg.norm(slope, axis=1, keepdims=True))
        trial = mixes - _FIRST_STEP * (1 - step / _STEPS) * scale * drift / (pace + 1e-3 * pace.max() + 1e-30)
        trial[:, :-1] = np.maximum(trial[:, :-1], 0)
        trial /= trial[:, :-1].sum(axis=1, keepdims=True)
        mixes = np.where(sets.left_mw(which, trial)[:, None] > left_mw / 2, trial, mixes)
    return best
