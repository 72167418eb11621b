"""The islands that branch outages leave: which of them balance themselves, and which go dark."""

from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.conditions import BRANCH_IN_SERVICE, CUT_OFF, REFERENCE, UNLIMITED, Conditions
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.system import System
from ppdispatch.grid.topology import first_in_part, has_bus, parts, sum_by_part
from ppdispatch.grid.units import DEMAND

_ROUNDING_MW = 1e-9
_MAY_SPILL = ("ext_grid", "gen", "sgen", "storage")


def with_islands(system: System, conditions: Conditions) -> Conditions:
    """The conditions of an OPF, in which the parts that cannot balance themselves are dark."""
    network = system.network
    units = system.units
    part = parts(network, conditions.more[BRANCH_IN_SERVICE])
    formers = np.flatnonzero(np.isin(units.kind, ("ext_grid", "gen")) & units.controls_p)
    former = first_in_part(part, units.node[formers], conditions.in_service[:, formers] > 0)
    own_reference = first_in_part(part, network.reference)

    nodes = sum_by_part(part, np.arange(network.size), has_bus(network))
    is_whole = nodes == np.bincount(network.island, has_bus(network))[network.island]
    is_main = _is_main_part(system, part, nodes + 0.5 * (own_reference != DEAD))
    is_able = is_main | _can_run_alone(system, conditions, part)
    is_energised = is_whole | ((former != DEAD) & is_able)
    reference = np.where(is_energised, np.where(own_reference != DEAD, own_reference, former), DEAD)
    return with_references(system, conditions, reference, conditions.p_max)


def _is_main_part(system: System, part: Ints, size: Floats) -> Bools:
    """By (rows, nodes): whether it lies in the part of its island that has the greatest `size`."""
    is_main = np.zeros(part.shape, dtype=bool)
    island = system.network.island
    for nodes in (np.flatnonzero(island == each) for each in np.unique(island)):
        main = np.take_along_axis(part[:, nodes], size[:, nodes].argmax(axis=1)[:, None], axis=1)
        is_main[:, nodes] = part[:, nodes] == main
    return is_main


def _can_run_alone(system: System, conditions: Conditions, part: Ints) -> Bools:
    """By (rows, nodes): whether its part has a slack or a use for power, and can balance that without losses.

    sum of the least that its units feed in <= what its shunts take <= sum of the most
    """
    units = system.units
    live = np.flatnonzero(~system.cut_off)
    least, most = _ranges_fed_in(system, conditions)

    def total(by_unit: np.ndarray) -> Floats:
        return sum_by_part(part, units.node[live], by_unit[..., live])

    taken = sum_by_part(part, np.arange(system.network.size), system.network.shunt.real)
    balances = (total(least) <= taken + _ROUNDING_MW) & (total(most) >= taken - _ROUNDING_MW)
    takes_power = np.where(units.sign > 0, conditions.p_min < 0, conditions.p_max > 0)
    return balances & (total(system.is_slack | takes_power) > 0)


def _ranges_fed_in(system: System, conditions: Conditions) -> tuple[Floats, Floats]:
    """By (rows, units): the least and the most, with shedding and spill where those have a price."""
    units = system.units
    settings = system.settings
    ends = units.sign * np.clip([conditions.p_min, conditions.p_max], -UNLIMITED, UNLIMITED)
    least = ends.min(axis=0)
    most = ends.max(axis=0)
    if not settings.has_scenarios:
        least = np.where(units.committable, np.minimum(least, 0), least)
    if settings.lost_load_cost_per_mwh is not None:
        most = np.where((units.kind == "load") & conditions.fixed, np.maximum(most, 0), most)
    if settings.spill_cost_per_mwh is not None:
        least = np.where(np.isin(units.kind, _MAY_SPILL), -UNLIMITED, least)
    return least, most


def with_references(system: System, conditions: Conditions, reference: Ints, p: Floats) -> Conditions:
    """The conditions with a `REFERENCE` for each node. The units at dark ones are out, and their demand `p` is cut off.

    A DC line is out as soon as one of its ends is.
    """
    units = system.units
    is_dark = (reference[:, units.node] == DEAD) & ~system.cut_off
    is_demand = np.isin(units.kind, DEMAND) & ~units.controls_p
    cut_off = np.where(is_dark & is_demand, np.maximum(p, 0), 0.0)
    from_end = units.of("dcline")
    to_end = units.of("dcline_to")
    is_dark[:, from_end] = is_dark[:, to_end] = is_dark[:, from_end] | is_dark[:, to_end]
    more = conditions.more | {REFERENCE: reference, CUT_OFF: cut_off}
    return replace(conditions.with_outages(conditions.in_service * ~is_dark), more=more)


def runs_by_itself(system: System, reference: Ints) -> Bools:
    """By (rows, nodes): whether it is energised, but apart from the node that holds its island's angle."""
    return (reference != DEAD) & ~np.isin(reference, system.network.reference)
