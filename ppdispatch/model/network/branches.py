"""What AC and DC share: angles, and the branches' status and ratings, which may differ from row to row."""

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.conditions import BRANCH_IN_SERVICE, MAX_LOADING, Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.network.starts import no_load_angles
from ppdispatch.model.parameters import Parameters
from ppdispatch.model.program import Program, States, negative_product, product
from ppdispatch.model.scale import Scale

_ANGLE_ELASTICITY = np.deg2rad(10)  # counts, in a diagnosis, like 0.1 pu of voltage or a branch's whole limit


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


def branch_status(conditions: Conditions, parameters: Parameters) -> Ints | None:
    """Entries (rows, branches) that are 1 in service and 0 out of it; None if no branch is ever out."""
    if BRANCH_IN_SERVICE not in conditions.more:
        return None
    return parameters.data(lambda given: given.more[BRANCH_IN_SERVICE])


def add_angles(program: Program, system: System, rows: int, status: Ints | None) -> Ints:
    """The nodes' angles, which are given at the references.

    min_angle <= angle at the from end - angle at the to end <= max_angle, across each branch in service
    """
    network = system.network
    start = np.tile(no_load_angles(network), (rows, 1))
    is_free = np.ones(network.size, dtype=bool)
    is_free[network.reference] = False
    va = program.variables(np.where(is_free, -np.inf, start), np.where(is_free, np.inf, start), start, free=is_free)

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
