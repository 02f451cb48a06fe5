"""How an attack uses each operator's load at each bus, chosen before the segments are known."""

import numpy as np

from chargeseg.attack.fleet import Floats
from chargeseg.defence.fewest.targets import Target
from chargeseg.solver import DenseLp

SPARE = 1e-6


class Usage:
    """One column for raising, and one for lowering, each given operator's load at each of its buses."""

    def __init__(self, target: Target, operators: np.ndarray) -> None:
        operator, bus = np.nonzero(target.capacity_mw * operators[:, None])
        capacity_mw, swing = target.capacity_mw[operator, bus], target.swing
        self.operator, self._net_limit_mw = np.tile(operator, 2), swing.net_mw
        up, down = swing.by_bus(target.capacity_mw.shape[1])
        self.net_mw = np.r_[up[bus] * capacity_mw, -down[bus] * capacity_mw]
        self.progress = target.progress[:, np.tile(bus, 2)] * self.net_mw

    def worst_net_mw(self, partial: np.ndarray) -> Floats:
        """Net load up, and down, if the segments taken in part hold just the buses that push that way."""
        signed = np.outer([1, -1], self.net_mw)
        return np.where(partial, np.maximum(signed, 0), signed)

    def best(self, progress: Floats, net_mw: Floats) -> Floats:
        """How much of each column makes most of the least progress, with both `net_mw` within the limit."""
        rows, columns = progress.shape
        lp = DenseLp()
        lp.load(
            np.block([[progress, -np.ones((rows, 1))], [net_mw, np.zeros((2, 1))]]),
            gain=np.append(np.zeros(columns), 1),
            columns=(np.zeros(columns + 1), np.append(np.ones(columns), np.inf)),
            rows=(
                np.r_[np.zeros(rows), -np.inf, -np.inf],
                np.r_[np.full(rows, np.inf), [self._net_limit_mw] * 2],
            ),
        )
        amounts = np.clip(lp.maximise()[0][:-1], 0, 1)
        return amounts * ((net_mw @ amounts).max() <= self._net_limit_mw + SPARE)
