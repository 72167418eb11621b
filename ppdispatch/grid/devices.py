"""What some units have beyond their limits: shared connections, DC links, voltage dependence."""

from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import listing, warn
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.table import Tables
from ppdispatch.grid.units import Units


@dataclass(frozen=True)
class Connections:
    """Plants with a connection limit. `member` is a unit behind the connection number `group`."""

    plant: Ints
    limit: Floats
    group: Ints
    member: Ints


@dataclass(frozen=True)
class Links:
    """DC lines: what the `receiver` end takes is `loss_mw - efficiency *` what the `sender` end takes."""

    sender: Ints
    receiver: Ints
    efficiency: Floats
    loss_mw: Floats
    backward: Bools  # sends from its to-bus


def read_connections(tables: Tables, units: Units) -> Connections:
    limit = units.column(tables, "max_connection_mw")
    plants = units.of("sgen")[np.isfinite(limit[units.of("sgen")])]
    batteries = units.of("storage")
    plant_name, battery_name = tables["sgen"].words("connection"), tables["storage"].words("connection")
    group, member = list(range(len(plants))), plants.tolist()
    named = {(units.bus[plant], plant_name[units.row[plant]]): k for k, plant in enumerate(plants)}
    for battery in batteries:
        key = (units.bus[battery], battery_name[units.row[battery]])
        if key[1] and key in named:
            group.append(named[key])
            member.append(battery)
        elif key[1]:
            warn(f"{units.names(np.array([battery]))}: no plant in service at its bus has the connection {key[1]!r}.")
    return Connections(plants, limit[plants], np.array(group, dtype=np.int64), np.array(member, dtype=np.int64))


def read_links(tables: Tables, units: Units) -> Links:
    """As in `pp.runpp`, the sign of `p_mw` is a DC line's direction, unless `min_p_mw` says otherwise."""
    table, from_end, to_end = tables["dcline"], units.of("dcline"), units.of("dcline_to")
    loss, loss_mw = table.numbers("loss_percent", None, 0, 100) / 100, table.numbers("loss_mw")
    lowest, highest = table.limits("min_p_mw", "max_p_mw")
    both_ways = np.isfinite(lowest) & (lowest < 0)
    table.refuse(
        both_ways & (loss + np.abs(loss_mw) > 0),
        "a lossy DC line that may flow both ways is not modelled; clear min_p_mw, "
        "and add a second line for the way back",
    )
    rows = units.row[from_end]
    backward = ((table.numbers("p_mw") < 0) & ~np.isfinite(lowest))[rows]
    sender, receiver = np.where(backward, to_end, from_end), np.where(backward, from_end, to_end)
    return Links(sender, receiver, 1 - loss[rows], loss_mw[rows], backward)


def read_voltage_dependence(tables: Tables, units: Units, modelled: bool) -> Floats:
    """Each unit's shares (4, units) of constant current and impedance: P's two, then Q's two."""
    shares, table, loads = np.zeros((4, len(units))), tables["load"], units.of("load")
    if not modelled or not len(loads):
        return shares
    percent = np.array([table.numbers(f"const_{law}_{power}_percent", 0.0) for power in "pq" for law in "iz"])
    table.refuse((percent.reshape(2, 2, -1).sum(axis=1) > 100).any(axis=0), "const_i and const_z add up to over 100 %")
    shares[:, loads] = percent[:, units.row[loads]] / 100
    mixed = []
    summed = ~np.isin(units.kind, ("ext_grid", "gen", "dcline", "dcline_to")) & (units.node != DEAD)
    for load in np.flatnonzero(shares.any(axis=0) & summed):
        if (shares[:, summed & (units.node == units.node[load])] != shares[:, [load]]).any():
            mixed.append(units.element[load])
    if mixed:
        warn(
            f"load {listing(mixed)}: voltage-dependent, at a bus with units that are less or more so. ppdispatch "
            "models each unit's own dependence; pp.runpp gives them all the loads' average, so its result will differ."
        )
    return shares
