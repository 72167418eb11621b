"""The shares of each load that take a constant current, or have a constant impedance."""

import numpy as np

from ppdispatch.arrays import Bools, Floats
from ppdispatch.errors import listing, warn
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.table import Tables
from ppdispatch.grid.units import Units

_NOT_SUMMED = ("ext_grid", "gen", "dcline", "dcline_to", "xward_source")


def read_voltage_dependence(tables: Tables, units: Units, modelled: bool, *, by_node: bool) -> Floats:
    """Each unit's shares (4, units) of constant current and impedance: P's two, then Q's two.

    `pp.runpp` sums the powers at a node, and gives the sum the loads' average dependence. So does `by_node`.
    """
    shares = np.zeros((4, len(units)))
    loads = units.of("load")
    if not modelled or not len(loads):
        return shares
    table = tables["load"]
    percent = np.array([table.numbers(f"const_{law}_{power}_percent", 0.0) for power in "pq" for law in "iz"])
    table.refuse((percent.reshape(2, 2, -1).sum(axis=1) > 100).any(axis=0), "const_i and const_z add up to over 100 %")
    shares[:, loads] = percent[:, units.row[loads]] / 100
    summed = ~np.isin(units.kind, _NOT_SUMMED) & (units.node != DEAD)
    mixed = listing(_loads_at_mixed_nodes(units, shares, summed))
    if not mixed:
        return shares
    remark = f"load {mixed}: voltage-dependent, at a bus with units that are less or more so."
    if by_node:
        warn(f"{remark} As in pp.runpp, they all get the loads' average dependence.")
        return _averaged(units, shares, summed)
    warn(
        f"{remark} ppdispatch models each unit's own dependence; pp.runpp gives them all the loads' average, so its "
        "result will differ."
    )
    return shares


def _loads_at_mixed_nodes(units: Units, shares: Floats, summed: Bools) -> list[int]:
    mixed = []
    for load in np.flatnonzero(shares.any(axis=0) & summed):
        beside_it = summed & (units.node == units.node[load])
        if (shares[:, beside_it] != shares[:, [load]]).any():
            mixed.append(units.element[load])
    return mixed


def _averaged(units: Units, shares: Floats, summed: Bools) -> Floats:
    loads = summed & (units.kind == "load")
    size = units.node.max() + 1
    count = np.maximum(np.bincount(units.node[loads], minlength=size), 1)
    by_node = np.array([np.bincount(units.node[loads], share[loads], size) / count for share in shares])
    return np.where(summed, by_node[:, units.node], 0.0)
