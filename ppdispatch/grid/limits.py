"""Every limit of the net, each with the element and column that state it.

The model sees only the tightest limit on each quantity. This list leads back from a number to the user's own names,
for a diagnosis and for the probability that a limit binds.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.grid.devices import Connections, Links
from ppdispatch.grid.network import DEAD, Network
from ppdispatch.grid.storage import Storage
from ppdispatch.grid.table import Table, Tables
from ppdispatch.grid.units import Units
from ppdispatch.schema import UNIT_TABLES

LOWER, UPPER = -1, 1
_VOLTAGE_RANGE = (0.0, 2.0)  # pandapower's, where a bus states none


@dataclass(frozen=True)
class Limit:
    """One column's limits: `side * (quantity[at] - value) <= 0`.

    The quantity is `vm` (by node); `p`, `q`, `ramp`, `energy` or `end_energy` (by unit); `loading` or `angle` (by
    branch); or `connection`.
    """

    et: str
    element: Ints
    column: str
    quantity: str
    side: int
    at: Ints
    value: Floats
    per: Floats  # units of the column for each unit of the quantity


def tightest(limits: list[Limit], quantity: str, size: int) -> tuple[Floats, Floats]:
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    for limit in limits:
        if limit.quantity == quantity:
            bound, tighter = (upper, np.minimum) if limit.side == UPPER else (lower, np.maximum)
            tighter.at(bound, limit.at, limit.value)
    return lower, upper


def _limit(
    table: Table, rows: Ints, column: str, quantity: str, side: int, at: Ints, value: Floats, per: Floats | float = 1.0
) -> Limit:
    kept = np.isfinite(value) & (at != DEAD)
    element, per = table.index[rows], np.broadcast_to(per, at.shape)
    return Limit(table.et, element[kept], column, quantity, side, at[kept], value[kept], per[kept])


def _pair(table: Table, rows: Ints, name: str, quantity: str, at: Ints) -> Iterator[Limit]:
    """The columns `min_<name>` and `max_<name>`."""
    lower, upper = table.limits(f"min_{name}", f"max_{name}", np.isin(np.arange(len(table)), rows))
    yield _limit(table, rows, f"min_{name}", quantity, LOWER, at, lower[rows])
    yield _limit(table, rows, f"max_{name}", quantity, UPPER, at, upper[rows])


def unit_limits(tables: Tables, units: Units, links: Links, connections: Connections) -> Iterator[Limit]:
    """The limits that hold in every step."""
    for et in UNIT_TABLES:
        for name, quantity, controls in (("p_mw", "p", units.controls_p), ("q_mvar", "q", units.controls_q)):
            if (at := units.of(et)[controls[units.of(et)]]).size:
                yield from _pair(tables[et], units.row[at], name, quantity, at)
    if len(links.sender):
        table, rows = tables["dcline"], units.row[links.sender]
        yield _limit(table, rows, "min_p_mw", "p", LOWER, links.sender, table.numbers("min_p_mw", 0.0)[rows])
        yield _limit(table, rows, "max_p_mw", "p", UPPER, links.sender, table.numbers("max_p_mw", np.inf)[rows])
        for end, at in (("from", units.of("dcline")), ("to", units.of("dcline_to"))):
            columns = (f"min_q_{end}_mvar", f"max_q_{end}_mvar")  # on what the terminal gives, not takes
            for column, side, value in zip(columns, (UPPER, LOWER), table.limits(*columns), strict=True):
                yield _limit(table, rows, column, "q", side, at, -value[rows])
    rows, at = units.row[connections.plant], np.arange(len(connections.plant))
    for side in (LOWER, UPPER):
        yield _limit(tables["sgen"], rows, "max_connection_mw", "connection", side, at, side * connections.limit)


def step_limits(tables: Tables, units: Units, storage: Storage, hours: float) -> Iterator[Limit]:
    """What ramps and stored energy allow in a single step."""
    previous = units.column(tables, "previous_p_mw")
    for column, side in (("ramp_down_mw_per_h", LOWER), ("ramp_up_mw_per_h", UPPER)):
        reach = previous + side * hours * units.column(tables, column)
        for et in UNIT_TABLES:
            at = units.of(et)[units.controls_p[units.of(et)]]
            yield _limit(tables[et], units.row[at], column, "p", side, at, reach[at], 1 / hours)
    at = np.where(units.controls_p[storage.unit], storage.unit, DEAD)
    table, rows = tables["storage"], units.row[storage.unit]
    drawn, stored = hours / storage.discharge_efficiency, hours * storage.charge_efficiency  # MWh for each MW
    yield _limit(
        table, rows, "min_e_mwh", "p", LOWER, at, np.minimum(storage.lowest - storage.energy, 0) / drawn, drawn
    )
    room = np.maximum(storage.highest - storage.energy, 0) / stored
    yield _limit(
        table, rows, "max_soc_percent", "p", UPPER, at, room, 100 * stored / np.maximum(storage.capacity, 1e-12)
    )


def horizon_limits(tables: Tables, units: Units, storage: Storage) -> Iterator[Limit]:
    """The same over many steps, where they link each step to the one before."""
    for column, side in (("ramp_down_mw_per_h", LOWER), ("ramp_up_mw_per_h", UPPER)):
        rate = side * units.column(tables, column)
        for et in UNIT_TABLES:
            at = units.of(et)[units.controls_p[units.of(et)]]
            yield _limit(tables[et], units.row[at], column, "ramp", side, at, rate[at])
    at = np.where(units.controls_p[storage.unit], storage.unit, DEAD)
    table, rows, percent = tables["storage"], units.row[storage.unit], 100 / np.maximum(storage.capacity, 1e-12)
    # A battery that starts outside its range may stay there, but goes no further.
    yield _limit(table, rows, "min_e_mwh", "energy", LOWER, at, np.minimum(storage.lowest, storage.energy))
    yield _limit(
        table, rows, "max_soc_percent", "energy", UPPER, at, np.maximum(storage.highest, storage.energy), percent
    )
    yield _limit(table, rows, "end_soc_percent", "end_energy", LOWER, at, storage.end, percent)


def branch_limits(tables: Tables, network: Network) -> Iterator[Limit]:
    for et in ("line", "trafo", "trafo3w", "impedance"):
        if et not in network.sets:
            continue
        table, branches = tables[et], network.sets[et]
        percent = table.numbers("max_loading_percent", np.inf, low=0)
        percent[percent == 0] = np.inf  # as in pandapower, zero is no limit
        for at in branches.branch:
            rating = np.append(network.rating_mva.min(axis=0), np.inf)[at]
            value = np.where((rating > 0) & (rating < np.inf), percent, np.inf)
            yield _limit(table, branches.rows, "max_loading_percent", "loading", UPPER, at, value)
        if et != "trafo3w":
            yield from _pair(table, branches.rows, "angle_degree", "angle", branches.branch[0])


def voltage_limits(tables: Tables, network: Network, units: Units) -> tuple[list[Limit], Floats]:
    """The voltage limits, and each node's set-point (NaN where it is free). A set-point overrides the limits."""
    setpoint = _voltage_setpoints(tables, network, units)
    bus, gens = tables["bus"], units.of("gen")
    limits, overridden = [], np.zeros(len(bus), dtype=bool)
    held: Bools = np.append(~np.isnan(setpoint), True)
    node = np.where(held[network.node_of_bus], DEAD, network.node_of_bus)
    lower, upper = bus.limits("min_vm_pu", "max_vm_pu")
    for column, side, value, default in zip(
        ("min_vm_pu", "max_vm_pu"), (LOWER, UPPER), (lower, upper), _VOLTAGE_RANGE, strict=True
    ):
        value = np.where(np.isfinite(value), value, default)
        overridden |= side * (np.append(setpoint, np.nan)[network.node_of_bus] - value) > 1e-9
        limits.append(_limit(bus, np.arange(len(bus)), column, "vm", side, node, value))
    if overridden.any():
        warn(
            f"bus {listing(bus.index[overridden])}: the voltage is held outside the bus's limits by the vm_pu of an "
            "ext_grid or gen. Set its controllable to True to free the voltage."
        )
    gens = gens[~held[units.node[gens]]]
    return limits + list(_pair(tables["gen"], units.row[gens], "vm_pu", "vm", units.node[gens])), setpoint


def _voltage_setpoints(tables: Tables, network: Network, units: Units) -> Floats:
    setpoint, holders = np.full(network.size, np.nan), []
    for kind, et in (("ext_grid", "ext_grid"), ("gen", "gen"), ("xward_source", "xward")):
        at = units.of(kind)
        at = at[~tables[et].flags("controllable", et == "gen")[units.row[at]]]
        values = tables[et].numbers("vm_pu", low=0, above=True)[units.row[at]]
        setpoint[units.node[at]] = values
        holders.append((at, values))
    at, values = (np.concatenate(parts) for parts in zip(*holders, strict=True))
    differ = np.abs(setpoint[units.node[at]] - values) > 1e-9
    if differ.any():
        at_odds = at[np.isin(units.node[at], units.node[at[differ]])]
        raise InputError(f"{units.names(at_odds)}: vm_pu differs at one bus; make them equal.")
    return setpoint
