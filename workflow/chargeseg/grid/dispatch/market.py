"""What a dispatch chooses among, and within which limits, as arrays over a network's snapshots."""

from dataclasses import dataclass

import numpy as np
import pypsa
from scipy import sparse

from chargeseg.grid.circuit import Circuit, FlowLimits
from chargeseg.grid.points import RowLimits
from chargeseg.grid.scenarios import demand_mw, in_each, side_by_side
from chargeseg.io.grids.components import BRANCH_KINDS, UNIT_KINDS, Hourly, hourly
from chargeseg.model.fleet import Floats


@dataclass(frozen=True, eq=False)
class Hour:
    """One snapshot. `feeds` turns the units' outputs into injections at the circuit's buses."""

    min_mw: Floats
    max_mw: Floats
    linear: Floats
    quadratic: Floats
    feeds: sparse.csr_array
    demand_mw: Floats
    shift_rad: Floats
    limits: FlowLimits

    def injection_mw(self, output_mw: Floats) -> Floats:
        return self.feeds @ output_mw - self.demand_mw


def branch_ratings_mw(hours: pypsa.Network) -> Hourly:
    """Lines, then transformers, in the network's order."""
    nominal_mw = np.concatenate([hours.c[kind].static.s_nom.to_numpy(float) for kind in BRANCH_KINDS])
    return nominal_mw * side_by_side(*(hourly(hours, kind, "s_max_pu") for kind in BRANCH_KINDS))


def branch_shifts_rad(hours: pypsa.Network) -> Hourly:
    of_transformers_rad = np.radians(hourly(hours, "Transformer", "phase_shift"))
    return side_by_side(np.zeros((1, len(hours.lines))), of_transformers_rad)


class Market:
    """The units are the generators and then the links, each sorted by name, as the circuit's parts are.

    Outputs are in MW, whatever a generator's `sign` makes of PyPSA's `p`.
    """

    def __init__(self, hours: pypsa.Network, circuit: Circuit) -> None:
        self.network, self.circuit = hours, circuit
        generators, links = hours.generators, hours.links
        self._order = np.r_[generators.index.argsort(), len(generators) + links.index.argsort()]
        names = [f"{kind} '{name}'" for kind in UNIT_KINDS for name in hours.c[kind].static.index]
        self.units = np.array(names)[self._order]
        sign = generators.sign.to_numpy(float)
        self._mw_per_p = np.r_[np.where(sign == 0, 1, np.abs(sign)), np.ones(len(links))][self._order]

        capacity_mw = self.in_mw("p_nom")
        self.min_mw = in_each(hours, capacity_mw * self._of_units("p_min_pu"))
        self.max_mw = in_each(hours, capacity_mw * self._of_units("p_max_pu"))
        self.held_mw = in_each(hours, self.in_mw("p_set"))
        self.linear = in_each(hours, self._of_units("marginal_cost") / self._mw_per_p)
        self.quadratic = in_each(hours, self._of_units("marginal_cost_quadratic") / self._mw_per_p**2)
        self.constant_cost = float(np.nansum(self._of_units("constant_cost")[0]))

        self.demand_mw = in_each(hours, demand_mw(hours)[:, circuit.bus_order])
        self.rating_mw = in_each(hours, branch_ratings_mw(hours)[:, circuit.branch_order])
        self.shift_rad = in_each(hours, branch_shifts_rad(hours)[:, circuit.branch_order])
        self._efficiency = hourly(hours, "Link", "efficiency")[:, links.index.argsort()]
        generators, links = generators.sort_index(), links.sort_index()
        self._infeed = circuit.at_buses(generators.bus, np.sign(generators.sign))
        self._sending, self._receiving = circuit.at_buses(links.bus0), circuit.at_buses(links.bus1)
        self._first_feeds = self._feeds(0)

    def __len__(self) -> int:
        return len(self.demand_mw)

    def hour(self, position: int, tighter: RowLimits) -> Hour:
        held_mw = self.held_mw[position]
        is_free = np.isnan(held_mw)
        return Hour(
            min_mw=np.where(is_free, self.min_mw[position], held_mw),
            max_mw=np.where(is_free, self.max_mw[position], held_mw),
            linear=self.linear[position],
            quadratic=self.quadratic[position],
            feeds=self._first_feeds if len(self._efficiency) == 1 else self._feeds(position),
            demand_mw=self.demand_mw[position],
            shift_rad=self.shift_rad[position],
            limits=FlowLimits(self.circuit, self.rating_mw[position], self.shift_rad[position], tighter),
        )

    def injection_mw(self, output_mw: Hourly) -> Hourly:
        generation_mw, sent_mw = np.hsplit(output_mw, [self._infeed.shape[1]])
        linked_mw = (sent_mw * self._efficiency) @ self._receiving.T - sent_mw @ self._sending.T
        return generation_mw @ self._infeed.T + linked_mw - self.demand_mw

    def flows_mw(self, output_mw: Hourly) -> Hourly:
        return self.circuit.flows_mw(self.injection_mw(output_mw), self.shift_rad)

    def cost(self, output_mw: Hourly) -> Floats:
        """Of each snapshot, taken as one hour."""
        return ((self.linear + self.quadratic * output_mw) * output_mw).sum(axis=1) + self.constant_cost

    def in_mw(self, attribute: str) -> Hourly:
        return self._of_units(attribute) * self._mw_per_p

    def as_in_network(self, output_mw: Hourly) -> list[Hourly]:
        """The generators' `p` and the links' `p0`."""
        unsorted = (output_mw / self._mw_per_p)[:, np.argsort(self._order)]
        return np.hsplit(unsorted, [self._infeed.shape[1]])

    def as_outputs(self, in_network: Hourly) -> Hourly:
        """The reverse of `as_in_network`, from its two tables side by side."""
        return in_network[:, self._order] * self._mw_per_p

    def _of_units(self, attribute: str) -> Hourly:
        return side_by_side(*(hourly(self.network, kind, attribute) for kind in UNIT_KINDS))[:, self._order]

    def _feeds(self, position: int) -> sparse.csr_array:
        transfers = self._receiving * self._efficiency[position] - self._sending
        return sparse.hstack([self._infeed, transfers], format="csr")
