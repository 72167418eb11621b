"""A system's network on the solvers of power flows: from the units' powers to cases by node, and on to voltages."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.system import System
from ppdispatch.solve.power_flow.cases import Branches, FlowCases, Shares, put_cases, some_cases
from ppdispatch.solve.power_flow.dc import DcFlow

_DOUBTFUL_VM = 0.5  # pu; from a neighbour's solution, Newton's method may have jumped to the lower branch


class Switching(NamedTuple):
    """What outages make of the network, with a row for each case."""

    in_service: Bools  # by branch
    is_dark: Bools  # by node


class Held(NamedTuple):
    """By (cases, nodes), or for all cases: where the voltage is held, and the voltages and angles that would be."""

    holds_voltage: Bools
    vm: Floats
    va: Floats


class NetworkFlows:
    """The taps that are decisions stand at `tap`, and `shares` take up the imbalance."""

    def __init__(self, system: System, tap: Floats, shares: Shares) -> None:
        network = system.network
        ports = network.ports
        self._system = system
        self._shares = shares
        self._tap = tap
        live = np.flatnonzero(~system.cut_off)
        entries = (system.units.sign[live], (system.units.node[live], live))
        self._feeding = sp.csr_matrix(entries, shape=(network.size, len(system.units)))

        # A branch without reactance, which only an AC grid may have, counts with its conductance.
        susceptance = np.where(np.isfinite(ports.susceptance), ports.susceptance, np.abs(ports.admittance[1]))
        self._dc = DcFlow(network.ends, susceptance, ports.shift, network.shunt.real, network.island, shares)
        if system.grid == "ac":
            from ppdispatch.solve.power_flow.newton import Newton  # numba takes a while to import

            admittance = ports.admittance.copy()
            if len(system.taps):
                admittance[:, system.taps.branch] = system.taps.at(tap)
            self._newton = Newton(Branches(network.ends, admittance), network.shunt, shares, system.taps.branch)

    def cases(self, p: Floats, q: Floats, weight: Floats, held: Held, switching: Switching | None = None) -> FlowCases:
        """`p` and `q` are by (cases, units), and `weight` by (cases, shares). They start at the `held` values."""
        dependence = self._system.voltage_dependence
        shape = (self._system.network.size, len(p))
        by_voltage = np.empty((0, *shape))
        if dependence.any():
            parts = [power * share for power, share in zip((p, p, q, q), dependence, strict=True)]
            by_voltage = np.array([self._feeding @ part.T for part in parts])
            p = p - parts[0] - parts[1]
            q = q - parts[2] - parts[3]

        def by_node(values: np.ndarray) -> np.ndarray:
            return np.array(np.broadcast_to(values, shape[::-1]).T, order="C")

        is_dark = np.zeros(shape, dtype=bool) if switching is None else by_node(switching.is_dark)
        holds_angle = is_dark.copy()
        np.logical_or.at(holds_angle, self._shares.reference, weight.T != 0)
        in_service = np.empty((len(p), 0), dtype=bool) if switching is None else switching.in_service
        return FlowCases(
            p=np.ascontiguousarray(self._feeding @ p.T),
            q=np.ascontiguousarray(self._feeding @ q.T),
            by_voltage=by_voltage,
            holds_angle=holds_angle,
            holds_voltage=by_node(held.holds_voltage) | is_dark,
            is_dark=is_dark,
            in_service=np.ascontiguousarray(in_service.T),
            tap_change=np.empty((0, 0, len(p)), dtype=complex),
            weight=np.ascontiguousarray(weight.T),
            vm=by_node(held.vm) if switching is None else np.where(is_dark, 1.0, by_node(held.vm)),
            va=by_node(held.va),
            shared_p=np.zeros(weight.T.shape),
            extra_q=np.zeros(shape),
            converged=np.zeros(len(p), dtype=bool),
        )

    def with_taps(self, cases: FlowCases, positions: Floats) -> FlowCases:
        """The same cases, each with its own positions. None may have a branch out."""
        taps = self._system.taps
        change = taps.at(positions) - taps.at(self._tap)[:, None]
        return cases._replace(tap_change=np.ascontiguousarray(change.transpose(0, 2, 1)))

    def solve(self, cases: FlowCases, *, is_near: bool, insist: Bools | bool = True) -> None:
        """Unless a case `is_near` its solution and converges from there beyond doubt, it starts as `pp.runpp` would.

        One that does not converge gets that second try only where the caller asks to `insist`.
        """
        if self._system.grid != "ac":
            self._dc.solve(cases)
            return
        if is_near:
            self._newton.solve(cases)
        again = np.flatnonzero(np.where(cases.converged, ~(cases.vm.min(axis=0) > _DOUBTFUL_VM), insist))
        if len(again):
            cold = some_cases(cases, again)
            is_held = cold.holds_voltage & ~cold.is_dark
            mean_setpoint = np.where(is_held, cold.vm, 0.0).sum(axis=0) / np.maximum(is_held.sum(axis=0), 1)
            start(cold, mean_setpoint, 0.0)
            self._dc.solve(cold)
            self._newton.solve(cold)
            put_cases(cases, again, cold)

    def solve_again(self, cases: FlowCases, chosen: Ints) -> None:
        """On AC: some cases from where they stand, after a change."""
        changed = some_cases(cases, chosen)
        self._newton.solve(changed)
        put_cases(cases, chosen, changed)


def start(cases: FlowCases, vm: Floats | float, va: Floats | float) -> None:
    """Start from these voltages and angles, but for those that are held."""
    np.copyto(cases.vm, vm, where=~cases.holds_voltage)
    np.copyto(cases.va, va, where=~cases.holds_angle)
