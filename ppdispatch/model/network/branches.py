"""What AC and DC share: angles, and the branches' status, their ratings and the dark nodes, which differ by row."""

from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.conditions import BRANCH_IN_SERVICE, MAX_LOADING, REFERENCE, Conditions
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.system import System
from ppdispatch.model.network.starts import no_load_angles
from ppdispatch.model.parameters import Bounds, Parameters
from ppdispatch.model.program import Program, States, negative_product, product
from ppdispatch.model.scale import Scale

_ANGLE_ELASTICITY = np.deg2rad(10)  # counts, in a diagnosis, like 0.1 pu of voltage or a branch's whole limit
_ISLAND_LEEWAY = 0.01  # rad; equal bounds would be met only roughly, and a result counts from that angle anyway


def max_loading(system: System, conditions: Conditions) -> Floats:
    """In percent, by (rows, branches), or with one row for all."""
    return conditions.more.get(MAX_LOADING, system.branch_limits.max_loading_percent[None])


def limited_branches(system: System, conditions: Conditions) -> Bools:
    """Those that have a flow limit, or may have one in another case."""
    has_rating = np.isfinite(system.rating.min(axis=0))
    if MAX_LOADING in conditions.more:
        return has_rating
    return has_rating & np.isfinite(system.branch_limits.max_loading_percent)


def flow_limits(system: System, scale: Scale, conditions: Conditions) -> Floats:
    """(rows or 1, ends, branches), in the solver's units."""
    return system.rating * max_loading(system, conditions)[:, None] / (100 * scale.mva)


def is_energised(conditions: Conditions, nodes: Ints) -> Bools:
    """By (rows, those nodes)."""
    if REFERENCE not in conditions.more:
        return np.ones((len(conditions), len(nodes)), dtype=bool)
    return conditions.more[REFERENCE][:, nodes] != DEAD


def branch_status(system: System, conditions: Conditions, parameters: Parameters) -> Ints | None:
    """Entries (rows, branches) that are 1 in service, and 0 if it is out or dark; None if no branch is ever out."""
    if BRANCH_IN_SERVICE not in conditions.more:
        return None
    return parameters.data(lambda given: given.more[BRANCH_IN_SERVICE] * is_energised(given, system.network.ends[0]))


def shunt_data(conditions: Conditions, parameters: Parameters, program: Program, at: Ints, values: Floats) -> Ints:
    """Entries of a conductance or susceptance at the nodes `at`, which is zero while they are dark."""
    if REFERENCE not in conditions.more:
        return program.constants(values)
    return parameters.data(lambda given: values * is_energised(given, at))


def _distance_if_dark(is_dark: Any, value: Any, target: Any) -> tuple[Any]:
    return (is_dark * (value - target),)


def settle_dark_nodes(
    program: Program, conditions: Conditions, parameters: Parameters, held: list[tuple[Ints, Ints, Floats]]
) -> None:
    """Nothing flows at a dark node, so its balances are free to say where its unknowns stand.

    variable = target, for each (balance, variable, target by node) that is `held`
    """
    if REFERENCE not in conditions.more:
        return
    is_dark = parameters.data(lambda given: (given.more[REFERENCE] == DEAD).astype(float))
    for balance, variable, target in held:
        program.add(_distance_if_dark, (is_dark, variable, program.constants(target)), (balance,))


def _angle_variables(program: Program, system: System, conditions: Conditions, parameters: Parameters) -> Ints:
    """An island that outages leave to itself holds the angle of one node too."""
    network = system.network
    start = no_load_angles(network)
    nodes = np.arange(network.size)
    is_reference = np.isin(nodes, network.reference)

    def bounds(given: Conditions) -> Bounds:
        leads_island = given.more.get(REFERENCE, np.full((len(given), 1), DEAD)) == nodes
        leeway = np.where(is_reference, 0.0, np.where(leads_island, _ISLAND_LEEWAY, np.inf))
        return start - leeway, start + leeway

    if REFERENCE in conditions.more:
        return parameters.variables(bounds, start=start, free=~is_reference)
    return program.variables(*bounds(conditions), start, free=~is_reference)


def add_angles(
    program: Program, system: System, conditions: Conditions, parameters: Parameters, status: Ints | None
) -> Ints:
    """The nodes' angles, which are given at the references.

    min_angle <= angle at the from end - angle at the to end <= max_angle, across each branch in service
    """
    network = system.network
    rows = len(conditions)
    va = _angle_variables(program, system, conditions, parameters)

    limits = system.branch_limits
    at = np.flatnonzero(np.isfinite(limits.min_angle) | np.isfinite(limits.max_angle))
    lower = np.deg2rad(limits.min_angle[at])
    upper = np.deg2rad(limits.max_angle[at])
    from_node, to_node = network.ends[:, at]
    if status is None:
        limited = program.constraints(np.tile(lower, (rows, 1)), upper, elasticity=_ANGLE_ELASTICITY)
        program.add_linear(limited, 1.0, va[:, from_node])
        program.add_linear(limited, -1.0, va[:, to_node])
        return va
    # Measured from a point inside its range, the angle across a branch that is out can count as zero.
    inside = (np.maximum(lower, np.minimum(upper, 0) - 1) + np.minimum(upper, np.maximum(lower, 0) + 1)) / 2
    limited = program.constraints(np.tile(lower - inside, (rows, 1)), upper - inside, elasticity=_ANGLE_ELASTICITY)
    program.add(product, (status[:, at], va[:, from_node]), (limited,))
    program.add(negative_product, (status[:, at], va[:, to_node]), (limited,))
    program.add_linear(limited, -inside, status[:, at])
    return va


def angles_as_states(system: System, va: Ints, p_balance: Ints) -> tuple[States, ...]:
    """The angles of all nodes but the references follow from the balances of those nodes."""
    others = np.setdiff1d(np.arange(system.network.size), system.network.reference)
    return (States(va[:, others], p_balance[:, others]),) if len(others) else ()
