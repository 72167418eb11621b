"""The two linear grids: the DC power flow, and the copper plate."""

from functools import partial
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
from ppdispatch.model.network.nodes import Nodes
from ppdispatch.model.parameters import Parameters
from ppdispatch.model.program import Program
from ppdispatch.model.scale import Scale


def _flow(angle_from: Any, angle_to: Any, susceptance: Any, shift: Any, *factors: Any) -> tuple[Any]:
    """P into the from end, times the branch's status and its weight, where it has those."""
    flow = eq.dc_flow(angle_from - angle_to, susceptance, shift)
    for factor in factors:
        flow = flow * factor
    return (flow,)


def _flow_into_both_ends(*inputs: Any) -> tuple[Any, Any]:
    (flow,) = _flow(*inputs)
    return flow, -flow


def add_dc(program: Program, system: System, scale: Scale, conditions: Conditions, parameters: Parameters) -> Nodes:
    """At each node: what its shunt and its branches take, and what is added to its row, sum to zero.

    flow = status * susceptance * (angle at the from end - angle at the to end - shift)
    -limit <= flow <= limit
    """
    network = system.network
    rows = len(conditions)
    status = branch_status(system, conditions, parameters)
    va = add_angles(program, system, conditions, parameters, status)
    balance = program.constraints(np.zeros(va.shape), 0)
    from_node, to_node = network.ends
    data = program.constants([network.ports.susceptance / scale.mva, network.ports.shift])
    inputs = [va[:, from_node], va[:, to_node], *data, *([] if status is None else [status])]
    program.add(_flow_into_both_ends, inputs, (balance[:, from_node], balance[:, to_node]))
    _add_shunts(program, system, scale, conditions, parameters, balance)
    settle_dark_nodes(program, conditions, parameters, [(balance, va, program.start[va[0]])])
    program.states += angles_as_states(system, va, balance)

    at = np.flatnonzero(limited_branches(system, conditions))

    def limits(given: Conditions) -> Floats:
        return flow_limits(system, scale, given).min(axis=1)[:, at]

    of_limited = [entries[..., at] for entries in inputs]
    if MAX_LOADING in conditions.more:  # a row's bounds cannot vary, so the flow is taken as a share of its limit
        of_limited.append(parameters.data(lambda given: 1 / limits(given)))
        most = np.ones((rows, len(at)))
    else:
        most = np.tile(limits(conditions), (rows, 1))
    program.add(_flow, of_limited, (program.constraints(-most, most, elasticity=most),))
    vm = np.broadcast_to(program.constants(1.0), va.shape)
    return Nodes(vm, va, balance, None, partial(_add_flows, program, inputs))


def add_flow_limits_after_outage(
    program: Program, system: System, scale: Scale, va: Ints, row: Ints, branch: Ints, lost: Ints, factor: Floats
) -> None:
    """-limit <= flow + factor * the flow of the branch that is lost <= limit

    `va` are a block's angles, and the later arguments have an item for each limit.
    """
    ports = system.network.ports
    most = (system.rating.min(axis=0) * system.branch_limits.max_loading_percent)[branch] / (100 * scale.mva)
    limits = program.constraints(-most, most, elasticity=most)
    for at, share in ((branch, 1.0), (lost, factor)):
        data = program.constants([share * ports.susceptance[at] / scale.mva, ports.shift[at]])
        program.add(_flow, (*va[row, system.network.ends[:, at]], *data), (limits,))


def _add_flows(program: Program, inputs: list[Ints], branch: int, rows: list[list[Ints]]) -> None:
    program.add(_flow_into_both_ends, [entries[..., branch] for entries in inputs], rows[0])


def add_copper_plate(
    program: Program, system: System, scale: Scale, conditions: Conditions, parameters: Parameters
) -> Nodes:
    """In each island: what its shunts take, and what is added to its row, sum to zero."""
    island = system.network.island
    balance = program.constraints(np.zeros((len(conditions), island.max() + 1)), 0)[:, island]
    _add_shunts(program, system, scale, conditions, parameters, balance)
    unknown = np.broadcast_to(program.constants(np.nan), balance.shape)
    return Nodes(unknown, unknown, balance, None, None)


def _add_shunts(
    program: Program, system: System, scale: Scale, conditions: Conditions, parameters: Parameters, balance: Ints
) -> None:
    """Each takes its power at 1 pu."""
    conductance = system.network.shunt.real
    at = np.flatnonzero(conductance)
    taken = shunt_data(conditions, parameters, program, at, conductance[at] / scale.mva)
    program.add_linear(balance[:, at], 1.0, taken)
