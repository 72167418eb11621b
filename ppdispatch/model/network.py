"""The three kinds of grid. Each gives the rows in which power balances; what a node takes is added to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ppdispatch import equations as eq
from ppdispatch.arrays import Ints
from ppdispatch.grid.limits import tightest
from ppdispatch.grid.system import System
from ppdispatch.model.program import Program
from ppdispatch.model.scale import Scale, no_load_angles, no_load_voltages
from ppdispatch.model.taps import TapVariables

# The relaxations that count alike in a diagnosis: 0.1 pu of voltage, 10° of angle, a branch's whole limit.
_VOLTAGE_GIVE, _ANGLE_GIVE = 0.1, np.deg2rad(10)


@dataclass(frozen=True)
class Nodes:
    """Indices of (rows, nodes). On a copper plate, all nodes of an island share one balance."""

    vm: Ints
    va: Ints
    p_balance: Ints
    q_balance: Ints | None


@dataclass(frozen=True)
class AcBranch:
    """P and Q into both ends and, with a flow limit, each end's squared flow as a share of the squared limit."""

    flow_limit: str | None
    tapped: bool

    def __call__(self, vf: Any, vt: Any, angle_f: Any, angle_t: Any, *data: Any) -> list[Any]:
        y, (charging_f, charging_t, weight_f, weight_t), angle = data[:8], data[8:12], angle_f - angle_t
        if self.tapped:
            offset, curves = data[12], data[13:]
            turns, size, shift = (
                eq.quadratic(offset, at_0, *curves[2 * k : 2 * k + 2]) for k, at_0 in enumerate((1, 1, 0))
            )
            factors = (size * turns * turns, size * turns, size * turns, size)
            y, angle = tuple(factors[k // 2] * part for k, part in enumerate(y)), angle - shift
        at_f, at_t = eq.end_currents(vf, vt, angle, y)
        outputs = [*eq.end_power(vf, at_f), *eq.end_power(vt, at_t)]
        if self.flow_limit:
            by_power = self.flow_limit == "mva"
            outputs.append(weight_f * eq.limited_flow_squared(vf, at_f, charging_f, by_power))
            outputs.append(weight_t * eq.limited_flow_squared(vt, at_t, charging_t, by_power))
        return outputs


def _shunt(v: Any, g: Any, b: Any) -> tuple[Any, Any]:
    return eq.end_power(v, (g * v, b * v))


def _dc_branch(angle_f: Any, angle_t: Any, susceptance: Any, shift: Any) -> tuple[Any, Any]:
    flow = eq.dc_flow(angle_f - angle_t, susceptance, shift)
    return flow, -flow


def _dc_flow(angle_f: Any, angle_t: Any, susceptance: Any, shift: Any) -> tuple[Any]:
    return (eq.dc_flow(angle_f - angle_t, susceptance, shift),)


def add_network(program: Program, system: System, scale: Scale, rows: int, taps: TapVariables) -> Nodes:
    network = system.network
    zeros = np.zeros((rows, network.size))
    if system.grid == "ac":
        return _add_ac(program, system, scale, zeros, taps)
    if system.grid == "dc":
        nodes = _add_dc(program, system, scale, zeros)
    else:
        unknown = np.broadcast_to(program.constants(np.nan), zeros.shape)
        nodes = Nodes(
            unknown, unknown, program.constraints(zeros[:, : network.island.max() + 1], 0)[:, network.island], None
        )
    at = np.flatnonzero(network.shunt.real)
    program.add_linear(nodes.p_balance[:, at], network.shunt.real[at] / scale.mva, program.constants(1.0))
    return nodes


def _add_ac(program: Program, system: System, scale: Scale, zeros: np.ndarray, taps: TapVariables) -> Nodes:
    network, free = system.network, np.isnan(system.vm_setpoint)
    lower, upper = (np.where(free, bound, system.vm_setpoint) for bound in tightest(system.limits, "vm", network.size))
    start = no_load_voltages(network, lower, upper)
    vm = program.variables(lower + zeros, upper, start, free=lower != upper, give=_VOLTAGE_GIVE * free)
    va = _add_angles(program, system, zeros)
    p, q = program.constraints(zeros, 0), program.constraints(zeros, 0)
    at = np.flatnonzero(network.shunt)
    shunt = program.constants(np.array([network.shunt.real[at], network.shunt.imag[at]]) / scale.mva)
    program.add(_shunt, (vm[:, at], *shunt), (p[:, at], q[:, at]))

    limit = _flow_limits(system, scale)
    data = program.constants(np.vstack([eq.real_parts(network.ports.admittance), network.charging]) / scale.mva)
    data = np.vstack([data, program.constants(limit**-2.0)])
    data[:8, taps.taps.branch] = taps.admittance
    tap = np.full(limit.shape[1], -1)
    tap[taps.taps.branch] = np.arange(len(taps.taps.branch))
    limited, by_power = np.isfinite(limit).any(axis=0), system.limits_power
    for flow_limit, chosen in ((None, ~limited), ("current", limited & ~by_power), ("mva", limited & by_power)):
        for tapped in (False, True):
            at = np.flatnonzero(chosen & ((tap >= 0) == tapped))
            if not len(at):
                continue
            f, t = network.ends[:, at]
            inputs = [vm[:, f], vm[:, t], va[:, f], va[:, t], *data[:, at]]
            inputs += [taps.offset[taps.taps.owner[tap[at]]], *taps.curves[:, tap[at]]] if tapped else []
            outputs = [p[:, f], q[:, f], p[:, t], q[:, t]]
            if flow_limit:
                outputs += list(program.constraints(-np.inf, np.ones((2, len(zeros), len(at))), give=2))
            program.add(AcBranch(flow_limit, tapped), inputs, outputs)
    return Nodes(vm, va, p, q)


def _add_dc(program: Program, system: System, scale: Scale, zeros: np.ndarray) -> Nodes:
    network = system.network
    va, p = _add_angles(program, system, zeros), program.constraints(zeros, 0)
    f, t = network.ends
    data = program.constants([network.ports.susceptance / scale.mva, network.ports.shift])
    program.add(_dc_branch, (va[:, f], va[:, t], *data), (p[:, f], p[:, t]))
    limit = _flow_limits(system, scale).min(axis=0)
    at = np.flatnonzero(np.isfinite(limit))
    rows = program.constraints(zeros[:, :1] - limit[at], limit[at], give=limit[at])
    program.add(_dc_flow, (va[:, f[at]], va[:, t[at]], *data[:, at]), (rows,))
    return Nodes(np.broadcast_to(program.constants(1.0), zeros.shape), va, p, None)


def _flow_limits(system: System, scale: Scale) -> np.ndarray:
    percent = tightest(system.limits, "loading", system.rating.shape[1])[1]
    return np.where(system.rating > 0, system.rating, np.inf) * percent / 100 / scale.mva


def _add_angles(program: Program, system: System, zeros: np.ndarray) -> Ints:
    network = system.network
    start, free = no_load_angles(network) + zeros, np.ones(network.size, dtype=bool)
    free[network.reference] = False
    va = program.variables(np.where(free, -np.inf, start), np.where(free, np.inf, start), start, free=free)
    lower, upper = np.deg2rad(tightest(system.limits, "angle", network.ends.shape[1]))
    at = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    rows = program.constraints(lower[at] + zeros[:, :1], upper[at], give=_ANGLE_GIVE)
    for sign, ends in zip((1.0, -1.0), network.ends[:, at], strict=True):
        program.add_linear(rows, sign, va[:, ends])
    return va
