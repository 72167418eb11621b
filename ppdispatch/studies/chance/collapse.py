"""Scenarios without a power flow, as limits on the powers.

Voltages can collapse before any of them reaches its limit, and then no margin would keep a plan from that edge. Near
the edge, the voltages' derivatives by the powers all point along its normal. That gives a plane.
"""

from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Bools, Floats
from ppdispatch.inputs.setpoints import given_powers
from ppdispatch.inputs.values import Inputs
from ppdispatch.power_flow.flows import PowerFlows
from ppdispatch.problems.chance.gauges import PowersGauge

MOST_PLANES = 40

_MOST_AT_ONCE = 4  # planes from the scenarios of one plan
_TRIED = 16  # of the scenarios that failed
_HALVINGS = 9  # of the way from the forecast to a scenario
_NUDGE = 1e-6  # of a typical power
_NO_WEIGHT = 1e-3  # of the greatest in a plane
_DISTANCE = 0.2  # that a plane keeps from the edge, which is curved: in standard deviations of the scenarios


@dataclass(frozen=True)
class Edge:
    """normal @ powers <= most, for each plane. The powers are all units' P and then their Q, in typical powers."""

    normal: Floats
    most: Floats

    @staticmethod
    def unknown(unit_count: int) -> "Edge":
        return Edge(np.empty((0, 2 * unit_count)), np.empty(0))

    def __len__(self) -> int:
        return len(self.most)

    def excess(self, powers: Floats) -> Floats:
        """(rows, planes)"""
        return powers @ self.normal.T - self.most

    def gauge(self, mva: float) -> PowersGauge:
        return PowersGauge(self.normal / mva)

    def extended(self, flows: PowerFlows, powers: Floats, failed: Bools) -> "Edge":
        """With planes for the scenarios that have `failed`, and that lie within those so far."""
        edge = self
        unexplained = np.flatnonzero(failed & (edge.excess(powers) <= 0).all(axis=1))[:_TRIED]
        if not len(unexplained):
            return edge
        forecast = np.append(flows.solver.controls.p, flows.solver.controls.q) / flows.scale.mva
        ways = powers[unexplained] - forecast
        reach = _reach(flows, forecast, ways)
        for k in np.argsort(reach, kind="stable"):
            if len(edge) >= min(len(self) + _MOST_AT_ONCE, MOST_PLANES):
                break
            if (edge.excess(powers[unexplained[k]]) > 0).any():
                continue
            step = ways[k] / 2**_HALVINGS
            inside = forecast + reach[k] * ways[k] - step
            normal = _normal(flows, inside, step)
            if normal is not None:
                most = normal @ inside - _DISTANCE * (powers @ normal).std()
                edge = Edge(np.vstack([edge.normal, normal]), np.append(edge.most, most))
        return edge


def powers_in(flows: PowerFlows, inputs: Inputs) -> Floats:
    """(scenarios, P and Q of all units) in typical powers, with the imbalance shared out as if nothing were lost."""
    system = flows.system
    balancing = flows.solver.balancing
    _, p, q = given_powers(inputs, flows.solver.controls)
    island = np.where(system.cut_off, -1, system.network.island[system.units.node])
    in_its_island = island[:, None] == island[balancing.units]
    surplus = ((p - flows.solver.controls.p) * system.units.sign) @ in_its_island
    p[:, balancing.units] -= balancing.weight * surplus
    return np.hstack([p, q]) / flows.scale.mva


def _voltages(flows: PowerFlows, powers: Floats) -> tuple[Floats, Bools]:
    p, q = np.split(powers * flows.scale.mva, 2, axis=1)
    state, converged = flows.solver.solve(p, q, np.ones(p.shape))
    return state.vm, converged


def _reach(flows: PowerFlows, forecast: Floats, ways: Floats) -> Floats:
    """For each way from the forecast: the share of it up to which there is a power flow."""
    reach = np.zeros(len(ways))
    for halving in range(1, _HALVINGS + 1):
        farther = reach + 0.5**halving
        _, converged = _voltages(flows, forecast + farther[:, None] * ways)
        reach = np.where(converged, farther, reach)
    return reach


def _normal(flows: PowerFlows, inside: Floats, step: Floats) -> Floats | None:
    """By power: how much it moves the voltages as that `step` toward the edge does. None if that cannot be told."""
    vm, converged = _voltages(flows, np.vstack([inside, inside - step, inside + _NUDGE * np.eye(len(inside))]))
    if not converged[:2].all():
        return None
    collapsing = vm[0] - vm[1]
    normal = np.where(converged[2:], (vm[2:] - vm[0]) @ collapsing, 0.0)
    greatest = np.abs(normal).max()
    if not greatest > 0:
        return None
    return np.where(np.abs(normal) > _NO_WEIGHT * greatest, normal / greatest, 0.0)
