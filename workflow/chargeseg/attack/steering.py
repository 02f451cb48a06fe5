"""The best use of capacity that is already hacked: a small LP, solved so often that it bypasses linopy."""

from dataclasses import dataclass

import numpy as np

from chargeseg.attack.fleet import Floats
from chargeseg.attack.screening import Swing
from chargeseg.solver import DenseLp


@dataclass(frozen=True, eq=False)
class Steering:
    """`slack_mw` is how far the least overloaded target is beyond its margin.

    `weights` over the targets and the `price` of net load are the dual: they prove that no other
    use of the same capacity does better.
    """

    slack_mw: float
    load_change_mw: Floats
    weights: Floats
    price: float


def steer(lp: DenseLp, swing: Swing, hacked_mw: Floats, sensitivity: Floats, margin_mw: Floats) -> Steering:
    """Maximise the least slack of the given rows."""
    buses = np.flatnonzero(hacked_mw > 0)
    low, high = (-swing.down * hacked_mw)[buses], (swing.up * hacked_mw)[buses]
    targets = len(margin_mw)
    matrix = np.zeros((targets + 1, len(buses) + 1))
    matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, :-1] = sensitivity[:, buses], -1, 1
    lp.load(
        matrix,
        gain=np.append(np.zeros(len(buses)), 1),
        columns=(np.append(low, -np.inf), np.append(high, np.inf)),
        rows=(np.append(margin_mw, -swing.net_mw), np.append(np.full(targets, np.inf), swing.net_mw)),
    )
    values, duals = lp.maximise()
    load_change_mw = np.zeros(len(hacked_mw))
    load_change_mw[buses] = np.clip(values[:-1], low, high)
    weights = np.where(duals[:-1] < -1e-12, -duals[:-1], 0.0)
    slack_mw = float((sensitivity @ load_change_mw - margin_mw).min())
    return Steering(slack_mw, load_change_mw, weights / weights.sum(), float(duals[-1]))
