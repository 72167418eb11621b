"""Operating points after an outage, each tied to the one before it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.connection import Connection
from ppdispatch.components.load_shedding import spilling_units
from ppdispatch.components.security.response import Response
from ppdispatch.components.security.security import WEIGHT, Security
from ppdispatch.grid.conditions import ON, Conditions
from ppdispatch.grid.system import POWERS, System
from ppdispatch.model.block import Block, Powers, connect_units, with_off
from ppdispatch.model.network import add_network
from ppdispatch.model.network.nodes import TapEntries
from ppdispatch.model.parameters import Bounds, Parameters
from ppdispatch.model.program import Program, negative_product, product
from ppdispatch.model.rows import Rows
from ppdispatch.model.scale import Scale, farthest_power

_ANY_VOLTAGE = 1.0  # pu, by which a voltage that nothing holds may change
_ANY_ANGLE = 100.0  # rad


class Origin(NamedTuple):
    """Entries of the points before their outages, by (rows, nodes or units). The unit that fails has zeros."""

    vm: Ints
    va: Ints
    p: Ints
    q: Ints
    shed: Ints
    may_shed: Bools  # by unit
    on: Ints
    spill: Ints | None  # by (rows, `spilling_units`)


@dataclass(frozen=True)
class States:
    """The block of the points after their outages, and the entries (rows, movers) of the units' moves."""

    block: Block
    moves: Ints


def add_states(
    program: Program, system: System, scale: Scale, conditions: Conditions, taps: TapEntries, origin: Origin
) -> States:
    """`system` is the one before the outages, and `conditions` are those after them."""
    security = system[Security]
    response = security.response
    block = _new_block(program, security.limits.on(system), scale, conditions, taps, origin)
    if system.grid == "ac":
        _add_reactive_powers(block, response.holders)
        _hold_voltages(block, response.holders, origin)
    moves = _add_response(block, response, origin)
    if response.has_company.any():
        _hold_angles(block, response, origin)
    if origin.spill is not None:
        program.add_linear(block.nodes.p_balance[:, system.units.node[spilling_units(system)]], 1.0, origin.spill)
    if system[Connection].is_active(system):
        system[Connection].build(block)
    connect_units(block)
    return States(block, moves)


def _new_block(
    program: Program, system: System, scale: Scale, conditions: Conditions, taps: TapEntries, origin: Origin
) -> Block:
    """The network after the outages, with all units as they were before."""
    parameters = Parameters(program, conditions, restarts=False)
    nodes = add_network(program, system, scale, conditions, parameters, taps)
    program.balances += ((nodes.p_balance, conditions.step),)
    if system.grid != "copperplate":
        is_free = program.free[nodes.va]
        program.start[nodes.va[is_free]] = program.start[origin.va[is_free]]
    if system.grid == "ac":
        program.start[nodes.vm] = program.start[origin.vm]
    p = origin.p.copy()
    q = origin.q.copy()
    unread = np.empty((len(conditions), 0), dtype=np.int64)  # what happens after an outage costs nothing
    return Block(
        program=program,
        system=system,
        scale=scale,
        conditions=conditions,
        rows=Rows.alone(system, conditions.step, np.zeros(len(conditions))),
        parameters=parameters,
        nodes=nodes,
        p=p,
        q=q,
        price=unread,
        in_service=unread,
        schedule=None,
        tie=None,
        paid=Powers(unread, unread, unread),
        paid_share=np.zeros(len(system.units)),
        shed=origin.shed,
        may_shed=origin.may_shed,
        on=origin.on,
    )


def _decided(block: Block, units: Ints) -> Ints:
    """The places among these units of those for which the program decides whether they are on."""
    return np.flatnonzero(block.system.units.committable[units] & (ON not in block.conditions.more))


def _add_powers(block: Block, units: Ints, before: Ints, *, reactive: bool, elasticity: Floats) -> Ints:
    """Variables for some units: least * on <= power <= most * on"""
    program = block.program
    mva = block.scale.mva
    far = farthest_power(block.system, block.conditions)

    def range_while_on(given: Conditions) -> Bounds:
        return (given.q_min, given.q_max) if reactive else (given.p_min, given.p_max)

    def bounds(given: Conditions) -> Bounds:
        lower, upper = with_off(block.system, given, *range_while_on(given))
        return lower[:, units] / mva, upper[:, units] / mva

    power = block.parameters.variables(bounds, start=program.start[before], elasticity=elasticity)
    at = _decided(block, units)
    for end, sign, formula in ((0, -1.0, product), (1, 1.0, negative_product)) if len(at) else ():

        def limit(given: Conditions, end: int = end) -> Floats:
            return np.clip(range_while_on(given)[end][:, units[at]], -far, far) / mva

        rows = _indicator_rows(block, np.zeros(power[:, at].shape), elasticity[:, at], reactive=reactive)
        program.add_linear(rows, sign, power[:, at])
        program.add(formula, (block.parameters.data(limit), block.on[:, units[at]]), (rows,))
    return power


def _indicator_rows(block: Block, upper: Floats, elasticity: Floats | float = 0.0, *, reactive: bool) -> Ints:
    """Rows that are mere bounds once it is known which units are on."""
    program = block.program
    rows = program.constraints(-np.inf, upper, elasticity=elasticity)
    program.indicators = program.indicators.with_rows(rows)
    if reactive:
        program.reactive = program.reactive.with_rows(rows)
    return rows


def _add_reactive_powers(block: Block, holders: Ints) -> None:
    """The units that hold a voltage give the Q that this takes, within their limits."""
    q = _add_powers(
        block, holders, block.q[:, holders], reactive=True, elasticity=block.conditions.in_service[:, holders]
    )
    block.q[:, holders] = q
    block.program.reactive = block.program.reactive.with_entries(q)


def _hold_voltages(block: Block, holders: Ints, origin: Origin) -> None:
    """vm after = vm before + change, where the change is zero as long as a unit at that node runs"""
    program = block.program
    nodes, node_of_holder = np.unique(block.system.units.node[holders], return_inverse=True)
    decided = _decided(block, holders)
    counts_at_node = node_of_holder[:, None] == np.arange(len(nodes))
    counts_at_node[decided] = False

    def bounds(given: Conditions) -> Bounds:
        most = np.where(given.in_service[:, holders] @ counts_at_node > 0, 0.0, _ANY_VOLTAGE)
        return -most, most

    may_let_go = block.system.may_fail | block.system.units.committable
    may_let_go[block.system[Security].outages.unit[block.system[Security].outages.unit >= 0]] = True
    is_always_held = ~may_let_go[holders] @ counts_at_node
    change = block.parameters.variables(bounds, free=~is_always_held)
    rows = program.constraints(np.zeros(change.shape), 0)
    program.add_linear(rows, 1.0, block.nodes.vm[:, nodes])
    program.add_linear(rows, -1.0, origin.vm[:, nodes])
    program.add_linear(rows, -1.0, change)
    program.reactive = program.reactive.with_entries(change).with_rows(rows)
    if len(decided):
        is_in_service = block.parameters.data(lambda given: _ANY_VOLTAGE * given.in_service[:, holders[decided]])
        _zero_while_on(block, change[:, node_of_holder[decided]], holders[decided], _ANY_VOLTAGE, is_in_service)


def _zero_while_on(block: Block, variable: Ints, units: Ints, most: Floats | float, cut: Ints) -> None:
    """|variable| <= most - cut * on"""
    is_reactive = bool(np.isin(variable, block.program.reactive.entries).any())
    for sign in (-1.0, 1.0):
        rows = _indicator_rows(block, np.broadcast_to(most, variable.shape), reactive=is_reactive)
        block.program.add_linear(rows, sign, variable)
        block.program.add(product, (cut, block.on[:, units]), (rows,))


def _add_response(block: Block, response: Response, origin: Origin) -> Ints:
    """p after = p before + weight * imbalance + move, for each unit that responds or moves. Returns the moves."""
    program = block.program
    acting = response.acting
    responds = np.isin(acting, response.units)
    elasticity = np.zeros((len(block.rows), len(acting)))
    elasticity[:, responds] = block.conditions.more[WEIGHT] > 0
    p = _add_powers(block, acting, origin.p[:, acting], reactive=False, elasticity=elasticity)
    block.p[:, acting] = p
    rows = program.constraints(np.zeros(p.shape), 0)
    program.add_linear(rows, -1.0, p)
    program.add_linear(rows, 1.0, origin.p[:, acting])

    far = farthest_power(block.system, block.conditions) / block.scale.mva
    reach = np.minimum(response.reach / block.scale.mva, far)

    def within_reach(given: Conditions) -> Bounds:
        running = given.in_service[:, response.movers]
        return -reach[0] * running, reach[1] * running

    moves = block.parameters.variables(within_reach, free=reach.any(axis=0))
    program.add_linear(rows[:, np.searchsorted(acting, response.movers)], 1.0, moves)
    _share_imbalance(block, response, rows[:, responds], far)
    return moves


def _share_imbalance(block: Block, response: Response, rows: Ints, far: float) -> None:
    """Add weight * imbalance to the `rows` of the units that respond. One that is off gives its share back."""
    program = block.program
    references, reference_of_unit = np.unique(response.reference, return_inverse=True)
    at_reference = reference_of_unit[:, None] == np.arange(len(references))
    greatest_weight = response.weight.max()

    def bounds(given: Conditions) -> Bounds:
        most = np.where(given.more[WEIGHT] @ at_reference > 0, np.inf, 0.0)
        return -most, most

    imbalance = block.parameters.variables(bounds)
    weight = block.parameters.data(lambda given: given.more[WEIGHT] / greatest_weight)
    program.add(product, (weight, imbalance[:, reference_of_unit]), (rows,))

    has_partner = at_reference.sum(axis=0)[reference_of_unit] > 1
    at = np.intersect1d(_decided(block, response.units), np.flatnonzero(has_partner))
    if len(at):
        most = response.weight[at] * (_widths(block, response.units, far) / response.weight).max()
        given_back = program.variables(np.tile(-most, (len(rows), 1)), most)
        program.add_linear(rows[:, at], -1.0, given_back)
        _zero_while_on(block, given_back, response.units[at], most, program.constants(most))


def _widths(block: Block, units: Ints, far: float) -> Floats:
    """By how much each can change its power at the most, in any case of the program."""
    system = block.system
    stated = np.maximum(system.units.max_p, 0) - np.minimum(system.units.min_p, 0)
    return np.minimum(np.where(system.varies(*POWERS), np.inf, stated)[units] / block.scale.mva, far)


def _hold_angles(block: Block, response: Response, origin: Origin) -> None:
    """va after = va before + the island's turn, at each of several slacks that runs"""
    program = block.program
    has_company = response.has_company
    nodes, node_of_slack = np.unique(response.reference[has_company], return_inverse=True)
    islands, island_of_node = np.unique(block.system.network.island[nodes], return_inverse=True)
    at_node = node_of_slack[:, None] == np.arange(len(nodes))

    def bounds(given: Conditions) -> Bounds:
        most = np.where(given.more[WEIGHT][:, has_company] @ at_node > 0, 0.0, _ANY_ANGLE)
        return -most, most

    turn = program.variables(np.full((len(block.rows), len(islands)), -_ANY_ANGLE), _ANY_ANGLE)
    rows = program.constraints(np.zeros((len(block.rows), len(nodes))), 0)
    program.add_linear(rows, 1.0, block.nodes.va[:, nodes])
    program.add_linear(rows, -1.0, origin.va[:, nodes])
    program.add_linear(rows, -1.0, turn[:, island_of_node])
    program.add_linear(rows, -1.0, block.parameters.variables(bounds))
