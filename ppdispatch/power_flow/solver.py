"""From the units' powers to the voltages, and to the powers of the units that respond."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.controls import Controls
from ppdispatch.grid.system import System
from ppdispatch.model.network.starts import no_load_angles, no_load_voltages
from ppdispatch.power_flow.matrices import admittance_matrix, dc_solver
from ppdispatch.power_flow.sharing import Balancing, ReactiveSharing
from ppdispatch.solve.power_flow.cases import FlowCases

_DOUBTFUL_VM = 0.5  # pu; from a neighbour's solution, Newton's method may have jumped to the lower branch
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
        self._feeding = _feeding(system)
        shares = balancing.shares(system)
        self._dc = dc_solver(system.network, shares)
        if system.grid == "ac":
            from ppdispatch.solve.power_flow.newton import Newton  # numba takes a while to import

            self._newton = Newton(admittance_matrix(system, controls.tap), shares)
            self._near = near or self._voltages_at_setpoints()

    def solve(self, p: Floats, q: Floats, in_service: Floats) -> tuple[FlowState, Bools]:
        """The states for some rows of (rows, units), and which of them converged."""
        balancing = self.balancing
        weight, starts_at_zero = balancing.weights(in_service)
        if starts_at_zero.any():
            p = p.copy()
            p[:, balancing.units] *= ~starts_at_zero
        running = in_service[:, self.reactive.units] > 0
        cases = self._cases(p, q, weight, running)
        if self.system.grid == "ac":
            self._solve_ac(cases, self._near)
            of_node = self._within_q_limits(cases, running) if self.enforce_q_lims else cases.extra_q
            fed_q = self.reactive.split(of_node[self.reactive.node].T, running, within_limits=self.enforce_q_lims)
            vm = cases.vm.T
        else:
            self._dc.solve(cases)
            vm = fed_q = np.empty((len(p), 0))
        balancing_p = p[:, balancing.units] + self.system.units.sign[balancing.units] * cases.shared_p.T
        state = FlowState(vm, cases.va.T, balancing_p, self.reactive.sign * fed_q)
        return state, cases.converged & self.can_balance(in_service)

    def can_balance(self, in_service: Floats) -> Bools:
        """By row: whether each island has a unit in service that takes up its imbalance."""
        weight, _ = self.balancing.weights(in_service)
        island = self.system.network.island[self.balancing.reference]
        return (np.abs(weight) @ (island[:, None] == np.unique(island)) > 0).all(axis=1)

    def _cases(self, p: Floats, q: Floats, weight: Floats, running: Bools) -> FlowCases:
        """With the held voltages and angles in place."""
        system = self.system
        shape = (system.network.size, len(p))
        holds_angle = np.zeros(shape, dtype=bool)
        np.logical_or.at(holds_angle, self.balancing.reference, weight.T != 0)
        holds_voltage = np.zeros(shape, dtype=bool)
        np.logical_or.at(holds_voltage, self.reactive.node, running.T)
        q = np.where(np.isnan(self.controls.vm), q, 0.0)
        by_voltage = np.empty((0, *shape))
        if system.voltage_dependence.any():
            parts = [power * share for power, share in zip((p, p, q, q), system.voltage_dependence, strict=True)]
            by_voltage = np.array([self._feeding @ part.T for part in parts])
            p = p - parts[0] - parts[1]
            q = q - parts[2] - parts[3]
        cases = FlowCases(
            p=np.ascontiguousarray(self._feeding @ p.T),
            q=np.ascontiguousarray(self._feeding @ q.T),
            by_voltage=by_voltage,
            holds_angle=holds_angle,
            holds_voltage=holds_voltage,
            weight=np.ascontiguousarray(weight.T),
            vm=np.ones(shape),
            va=np.zeros(shape),
            shared_p=np.zeros(weight.T.shape),
            extra_q=np.zeros(shape),
            converged=np.zeros(len(p), dtype=bool),
        )
        self._start(cases, 1.0, 0.0)
        return cases

    def _start(self, cases: FlowCases, vm: Floats | float, va: Floats | float) -> None:
        """Start from these voltages and angles, but for those that are held."""
        node = self.system.units.node
        cases.vm[:] = vm
        cases.va[:] = va
        held = self.reactive.node
        cases.vm[held] = np.where(
            cases.holds_voltage[held], self.controls.vm[self.reactive.units, None], cases.vm[held]
        )
        slacks = np.flatnonzero(self.controls.is_slack)[::-1]  # where an ext_grid and a gen meet, the former counts
        held = node[slacks]
        cases.va[held] = np.where(cases.holds_angle[held], self.controls.va[slacks, None], cases.va[held])

    def _solve_ac(self, cases: FlowCases, near: tuple[Floats, Floats] | None) -> None:
        """A case that does not converge from `near`, or that leaves a doubt, starts again as `pp.runpp` would."""
        if near is not None:
            self._start(cases, near[0][:, None], near[1][:, None])
            self._newton.solve(cases)
        again = np.flatnonzero(~(cases.converged & (cases.vm.min(axis=0) > _DOUBTFUL_VM)))
        if len(again):
            cold = _some(cases, again)
            self._start(cold, self.controls.vm[self.reactive.units].mean(), 0.0)
            self._dc.solve(cold)
            self._newton.solve(cold)
            _put(cases, again, cold)

    def _voltages_at_setpoints(self) -> tuple[Floats, Floats] | None:
        """Those of the power flow at the controls' own powers; None if it has no solution."""
        controls = self.controls
        in_service = np.ones((1, len(controls.p)))
        weight, _ = self.balancing.weights(in_service)
        cases = self._cases(controls.p[None], controls.q[None], weight, in_service[:, self.reactive.units] > 0)
        self._solve_ac(cases, None)
        if not cases.converged[0]:  # with large ratios or short lines, a flat start can be too far off
            network = self.system.network
            lower = np.zeros(network.size)
            upper = np.full(network.size, np.inf)
            lower[self.reactive.node] = upper[self.reactive.node] = controls.vm[self.reactive.units]
            self._solve_ac(cases, (no_load_voltages(network, lower, upper), no_load_angles(network)))
        return (cases.vm[:, 0], cases.va[:, 0]) if cases.converged[0] else None

    def _within_q_limits(self, cases: FlowCases, running: Bools) -> Floats:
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
            again = np.flatnonzero(lets_go.any(axis=0))
            if not len(again):
                return cases.extra_q + at_limit
            cases.holds_voltage[nodes] &= ~lets_go
            for fed in (cases.q, at_limit):
                fed[nodes] += np.where(lets_go, limited, 0.0)
            changed = _some(cases, again)
            self._newton.solve(changed)
            _put(cases, again, changed)


def _feeding(system: System) -> sp.csr_matrix:
    """(nodes, units): sums what the units feed in."""
    live = np.flatnonzero(~system.cut_off)
    entries = (system.units.sign[live], (system.units.node[live], live))
    return sp.csr_matrix(entries, shape=(system.network.size, len(system.units)))


def _some(cases: FlowCases, chosen: Ints) -> FlowCases:
    arrays: list[Any] = [np.ascontiguousarray(values[..., chosen]) for values in cases]
    return FlowCases(*arrays)


def _put(cases: FlowCases, chosen: Ints, solved: FlowCases) -> None:
    """Put the answers of some cases among all. A voltage below zero is no solution."""
    solved.converged[:] &= (solved.vm > 0).all(axis=0)
    for name in ("vm", "va", "shared_p", "extra_q", "converged"):
        getattr(cases, name)[..., chosen] = getattr(solved, name)
