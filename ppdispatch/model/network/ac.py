"""The AC power flow, in polar form."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppdispatch import equations as eq
from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.conditions import MAX_LOADING, Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.network.branches import (
    add_angles,
    angles_as_states,
    branch_status,
    flow_limits,
    limited_branches,
    settle_dark_nodes,
    shunt_data,
)
from ppdispatch.model.network.nodes import Nodes, TapEntries
from ppdispatch.model.network.starts import no_load_voltages, usual_voltages
from ppdispatch.model.parameters import Parameters
from ppdispatch.model.program import Program
from ppdispatch.model.scale import Scale

VOLTAGE_SIZE = 0.1  # pu; counts, in a diagnosis, like a branch's whole limit
_SQUARED_FLOW_ELASTICITY = 2.0  # near its limit, the square of a flow grows twice as fast as the flow


@dataclass(frozen=True)
class AcBranch:
    """P and Q into both ends and, with a flow limit, each end's squared flow as a share of the squared limit.

    Its data are 8 admittances, the charging and the weight (1 / limit**2) at each end, then the tap's position, origin
    and 6 coefficients if it is `tapped`, and last its status if it is `switched`.
    """

    flow_limit: str | None
    tapped: bool
    switched: bool

    def __call__(self, v_from: Any, v_to: Any, angle_from: Any, angle_to: Any, *data: Any) -> list[Any]:
        admittance = data[:8]
        charging_from, charging_to, weight_from, weight_to = data[8:12]
        angle = angle_from - angle_to
        if self.tapped:
            admittance, shift = _at_tap_position(admittance, data[12] - data[13], data[14:20])
            angle = angle - shift
        current_from, current_to = eq.end_currents(v_from, v_to, angle, admittance)
        outputs = [*eq.end_power(v_from, current_from), *eq.end_power(v_to, current_to)]
        if self.flow_limit:
            by_power = self.flow_limit == "mva"
            outputs.append(weight_from * eq.limited_flow_squared(v_from, current_from, charging_from, by_power))
            outputs.append(weight_to * eq.limited_flow_squared(v_to, current_to, charging_to, by_power))
        return [data[-1] * output for output in outputs] if self.switched else outputs


def _at_tap_position(admittance: Any, steps: Any, curves: Any) -> tuple[tuple[Any, ...], Any]:
    """The admittances and the added phase shift, `steps` away from the position at which they are given."""
    turns = eq.quadratic(steps, 1, *curves[0:2])
    size = eq.quadratic(steps, 1, *curves[2:4])
    shift = eq.quadratic(steps, 0, *curves[4:6])
    factors = (size * turns * turns, size * turns, size * turns, size)  # from-from, from-to, to-from, to-to
    return tuple(factors[k // 2] * part for k, part in enumerate(admittance)), shift


def _shunt(v: Any, g: Any, b: Any) -> tuple[Any, Any]:
    return eq.end_power(v, (g * v, b * v))


@dataclass(frozen=True)
class _Branches:
    """The entries that the branches' formulas read."""

    program: Program
    ends: Ints
    vm: Ints
    va: Ints
    data: Ints  # (10, branches): admittances and charging
    weight: Ints  # (rows or 1, 2, branches)
    status: Ints | None
    taps: TapEntries
    tap_of: Ints  # by branch: its place among the tapped ones, or -1

    def add(self, at: Ints, flow_limit: str | None, outputs: list[Ints]) -> None:
        """Add the outputs of some branches, which all have a tap or all have none, to these rows."""
        from_node, to_node = self.ends[:, at]
        inputs = [self.vm[:, from_node], self.vm[:, to_node], self.va[:, from_node], self.va[:, to_node]]
        inputs += [*self.data[:, at], self.weight[:, 0, at], self.weight[:, 1, at]]
        tapped = bool(self.tap_of[at[0]] >= 0)
        if tapped:
            tap = self.tap_of[at]
            inputs += [self.taps.position[tap], self.taps.origin[tap], *self.taps.curves[:, tap]]
        if self.status is not None:
            inputs.append(self.status[:, at])
        self.program.add(AcBranch(flow_limit, tapped, self.status is not None), inputs, outputs)

    def add_flows(self, branch: int, rows: list[list[Ints]]) -> None:
        (p_from, p_to), (q_from, q_to) = rows
        self.add(np.array([branch]), None, [each[:, None] for each in (p_from, q_from, p_to, q_to)])


def add_ac(
    program: Program, system: System, scale: Scale, conditions: Conditions, parameters: Parameters, taps: TapEntries
) -> Nodes:
    """At each node, for P and for Q: what its shunt and its branches take, and what is added to its row, sum to zero.

    flow**2 <= limit**2 at both ends of a branch, where the flow is the current or the apparent power
    """
    network = system.network
    has_curves = network.ends.size > 0 or network.shunt.any() or system.voltage_dependence.any()
    if has_curves or not system.chooses_by_linear_model:  # on a single bus, that needs no heuristic
        program.is_convex = False
    rows = len(conditions)
    status = branch_status(system, conditions, parameters)
    vm = _add_voltages(program, system, rows)
    va = add_angles(program, system, conditions, parameters, status)
    p_balance = program.constraints(np.zeros(vm.shape), 0)
    q_balance = program.constraints(np.zeros(vm.shape), 0)

    reactive = program.reactive.with_entries(vm).with_rows(q_balance)
    program.reactive = replace(reactive, states=reactive.states + angles_as_states(system, va, p_balance))

    at = np.flatnonzero(network.shunt)
    admittance = network.shunt[at] / scale.mva
    shunt = [shunt_data(conditions, parameters, program, at, part) for part in (admittance.real, admittance.imag)]
    program.add(_shunt, (vm[:, at], *shunt), (p_balance[:, at], q_balance[:, at]))
    when_dark = [(p_balance, va, program.start[va[0]]), (q_balance, vm, _idle_voltages(system))]
    settle_dark_nodes(program, conditions, parameters, when_dark)

    def weights(given: Conditions) -> Floats:
        return flow_limits(system, scale, given) ** -2.0

    data = program.constants(np.vstack([eq.real_parts(network.ports.admittance), network.charging]) / scale.mva)
    data[:8, system.taps.branch] = taps.admittance
    weight = parameters.data(weights) if MAX_LOADING in conditions.more else program.constants(weights(conditions))
    tap_of = np.full(network.ends.shape[1], -1)
    tap_of[system.taps.branch] = np.arange(len(system.taps.branch))
    branches = _Branches(program, network.ends, vm, va, data, weight, status, taps, tap_of)

    limited = limited_branches(system, conditions)
    by_limit = {None: ~limited, "current": limited & ~system.limits_power, "mva": limited & system.limits_power}
    for flow_limit, of_limit in by_limit.items():
        for at in (np.flatnonzero(of_limit & (tap_of < 0)), np.flatnonzero(of_limit & (tap_of >= 0))):
            if not len(at):
                continue
            outputs = [balance[:, nodes] for nodes in network.ends[:, at] for balance in (p_balance, q_balance)]
            if flow_limit:
                ones = np.ones((2, rows, len(at)))
                outputs += list(program.constraints(-np.inf, ones, elasticity=_SQUARED_FLOW_ELASTICITY))
            branches.add(at, flow_limit, outputs)
    return Nodes(vm, va, p_balance, q_balance, branches.add_flows)


def _idle_voltages(system: System) -> Floats:
    """By node: one that keeps every limit and set-point."""
    limits = system.voltage_limits
    lower, upper = limits.by_node(system.network, system.units)
    voltage = usual_voltages(lower, upper)
    holders = ~np.isnan(limits.while_on)
    voltage[system.units.node[holders]] = limits.while_on[holders]
    return voltage


def _add_voltages(program: Program, system: System, rows: int) -> Ints:
    """min_vm_pu <= vm <= max_vm_pu, or vm is at its set-point"""
    lower, upper = system.voltage_limits.by_node(system.network, system.units)
    start = no_load_voltages(system.network, lower, upper)
    elasticity = np.where(np.isnan(system.voltage_limits.setpoint), VOLTAGE_SIZE, 0.0)
    return program.variables(np.tile(lower, (rows, 1)), upper, start, free=lower != upper, elasticity=elasticity)
