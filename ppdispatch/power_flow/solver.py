"""From the units' powers to the voltages, and to the powers of the units that respond."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.conditions import BRANCH_IN_SERVICE, REFERENCE
from ppdispatch.grid.controls import Controls
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.system import System
from ppdispatch.grid.topology import distinct_rows, first_in_part, parts
from ppdispatch.model.network.starts import no_load_angles, no_load_voltages
from ppdispatch.power_flow.network_flows import Held, NetworkFlows, Switching, start
from ppdispatch.power_flow.sharing import Balancing, ReactiveSharing
from ppdispatch.solve.power_flow.cases import FlowCases, Shares

_AT_Q_LIMIT = 1e-9  # Mvar


@dataclass(frozen=True)
class FlowState:
    """What power flows find, with a row for each. All else follows from that and their inputs."""

    vm: Floats  # by node; empty on DC
    va: Floats
    balancing_p: Floats  # of the units that take up the imbalance
    holding_q: Floats  # of those that hold a voltage

    def __getitem__(self, rows: Any) -> "FlowState":
        return FlowState(*(values[rows] for values in self.arrays()))

    def arrays(self) -> list[Floats]:
        return [getattr(self, item.name) for item in fields(self)]


class FlowSolver:
    """Every case starts from the power flow at the controls' own set-points, so none depends on another."""

    def __init__(
        self,
        system: System,
        controls: Controls,
        balancing: Balancing,
        *,
        enforce_q_lims: bool = False,
        near: tuple[Floats, Floats] | None = None,
    ) -> None:
        """`near` are the voltages and angles of that power flow, if they are known."""
        self.system = system
        self.controls = controls
        self.balancing = balancing
        self.reactive = ReactiveSharing(system, controls)
        self.enforce_q_lims = enforce_q_lims and system.grid == "ac"
        self._shares = balancing.shares(system)
        self._flows: dict[bytes, NetworkFlows] = {}  # by the shares' references
        self._near = (near or self._voltages_at_setpoints()) if system.grid == "ac" else None

    def references(self, branch_in_service: Floats, in_service: Floats) -> Ints:
        """By (rows, nodes): the node that holds the angle of its part, or `DEAD` where that is dark.

        A part needs a unit in service that takes up its imbalance and, unless that forms islands, a slack.
        """
        node = self.system.units.node
        part = parts(self.system.network, branch_in_service)
        weight, _ = self.balancing.weights(in_service)
        responding = first_in_part(part, node[self.balancing.units], weight != 0)
        slack = first_in_part(part, np.append(self.system.network.reference, node[self.controls.is_slack]))
        otherwise = responding if self.balancing.forms_islands else DEAD
        return np.where(responding == DEAD, DEAD, np.where(slack == DEAD, otherwise, slack))

    def solve(
        self, p: Floats, q: Floats, in_service: Floats, more: Mapping[str, np.ndarray] | None = None
    ) -> tuple[FlowState, Bools]:
        """The states for some rows of (rows, units), and which of them converged. `more` is their conditions'."""
        if more is None or REFERENCE not in more:
            return self._solve(self._shares.reference, p, q, in_service, None)
        references = np.tile(self._shares.reference, (len(p), 1))
        if self.balancing.is_distributed:
            of_part = more[REFERENCE][:, self._shares.node]
            references = np.where(of_part == DEAD, references, of_part)
        distinct, group = distinct_rows(references) if len(p) else ([self._shares.reference], references[:, 0])
        solved = []
        for number, reference in enumerate(distinct):
            rows = group == number
            switching = Switching(more[BRANCH_IN_SERVICE][rows] > 0, more[REFERENCE][rows] == DEAD)
            solved.append(self._solve(reference, p[rows], q[rows], in_service[rows], switching))
        order = np.argsort(np.argsort(group, kind="stable"))
        arrays = zip(*(state.arrays() for state, _ in solved), strict=True)
        converged = np.concatenate([converged for _, converged in solved])
        return FlowState(*map(np.concatenate, arrays))[order], converged[order]

    def solve_with(self, p: Floats, q: Floats, vm: Floats, tap: Floats) -> tuple[FlowState, Bools]:
        """The same with all in service, where each row has its own voltage set-points, by unit, and its own taps."""
        return self._solve(self._shares.reference, p, q, np.ones(p.shape), None, (vm, tap))

    def _solve(
        self,
        reference: Ints,
        p: Floats,
        q: Floats,
        in_service: Floats,
        switching: Switching | None,
        own: tuple[Floats, Floats] | None = None,
    ) -> tuple[FlowState, Bools]:
        """Of rows in which the shares have the same references."""
        balancing = self.balancing
        weight, starts_at_zero = balancing.weights(in_service)
        if starts_at_zero.any():
            p = p.copy()
            p[:, balancing.units] *= ~starts_at_zero
        running = in_service[:, self.reactive.units] > 0
        flows = self._network_flows(reference)
        cases = self._cases(flows, p, q, weight, running, switching)
        if own is not None:
            vm, tap = own
            cases.vm[self.reactive.node] = vm[:, self.reactive.units].T
            cases = flows.with_taps(cases, tap) if tap.size else cases
        if self._near is not None:
            start(cases, self._near[0][:, None], self._near[1][:, None])
        flows.solve(cases, is_near=self._near is not None)
        if self.system.grid == "ac":
            of_node = self._within_q_limits(flows, cases, running) if self.enforce_q_lims else cases.extra_q
            fed_q = self.reactive.split(of_node[self.reactive.node].T, running, within_limits=self.enforce_q_lims)
            vm = cases.vm.T
        else:
            vm = fed_q = np.empty((len(p), 0))
        balancing_p = p[:, balancing.units] + self.system.units.sign[balancing.units] * cases.shared_p.T
        state = FlowState(vm, cases.va.T, balancing_p, self.reactive.sign * fed_q)
        return state, cases.converged & self.can_balance(in_service)

    def can_balance(self, in_service: Floats) -> Bools:
        """By row: whether each island has a unit in service that takes up its imbalance."""
        weight, _ = self.balancing.weights(in_service)
        island = self.system.network.island[self.balancing.reference]
        return (np.abs(weight) @ (island[:, None] == np.unique(island)) > 0).all(axis=1)

    def _network_flows(self, reference: Ints) -> NetworkFlows:
        key = reference.tobytes()
        if key not in self._flows:
            self._flows[key] = NetworkFlows(self.system, self.controls.tap, Shares(self._shares.node, reference))
        return self._flows[key]

    def _cases(
        self, flows: NetworkFlows, p: Floats, q: Floats, weight: Floats, running: Bools, switching: Switching | None
    ) -> FlowCases:
        """With the held voltages and angles in place."""
        controls = self.controls
        size = self.system.network.size
        holds_voltage = np.zeros((size, len(p)), dtype=bool)
        np.logical_or.at(holds_voltage, self.reactive.node, running.T)
        vm = np.ones(size)
        vm[self.reactive.node] = controls.vm[self.reactive.units]
        va = np.zeros(size)
        slacks = np.flatnonzero(controls.is_slack)[::-1]  # where an ext_grid and a gen meet, the former counts
        va[self.system.units.node[slacks]] = controls.va[slacks]
        given_q = np.where(np.isnan(controls.vm), q, 0.0)
        return flows.cases(p, given_q, weight, Held(holds_voltage.T, vm, va), switching)

    def _voltages_at_setpoints(self) -> tuple[Floats, Floats] | None:
        """Those of the power flow at the controls' own powers; None if it has no solution."""
        controls = self.controls
        in_service = np.ones((1, len(controls.p)))
        weight, _ = self.balancing.weights(in_service)
        flows = self._network_flows(self._shares.reference)
        running = in_service[:, self.reactive.units] > 0
        cases = self._cases(flows, controls.p[None], controls.q[None], weight, running, None)
        flows.solve(cases, is_near=False)
        if not cases.converged[0]:  # with large ratios or short lines, a flat start can be too far off
            network = self.system.network
            lower = np.zeros(network.size)
            upper = np.full(network.size, np.inf)
            lower[self.reactive.node] = upper[self.reactive.node] = controls.vm[self.reactive.units]
            start(cases, no_load_voltages(network, lower, upper)[:, None], no_load_angles(network)[:, None])
            flows.solve(cases, is_near=True)
        return (cases.vm[:, 0], cases.va[:, 0]) if cases.converged[0] else None

    def _within_q_limits(self, flows: NetworkFlows, cases: FlowCases, running: Bools) -> Floats:
        """A node whose units exceed their range stays at its end, and lets go of its voltage for good.

        Returns the Q of the units that hold, or held, each node's voltage.
        """
        nodes, first = np.unique(self.reactive.node, return_index=True)
        least, most = (limit.T[first] for limit in self.reactive.range_of_nodes(running))
        at_limit = np.zeros(cases.q.shape)
        while True:
            needed = cases.extra_q[nodes]
            limited = np.clip(needed, least, most)
            lets_go = cases.holds_voltage[nodes] & cases.converged & (np.abs(needed - limited) > _AT_Q_LIMIT)
            lets_go &= ~cases.is_dark[nodes]
            again = np.flatnonzero(lets_go.any(axis=0))
            if not len(again):
                return cases.extra_q + at_limit
            cases.holds_voltage[nodes] &= ~lets_go
            for fed in (cases.q, at_limit):
                fed[nodes] += np.where(lets_go, limited, 0.0)
            flows.solve_again(cases, again)
