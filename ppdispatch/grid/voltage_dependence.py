"""The shares of each load that take a constant current, or have a constant impedance."""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.errors import listing, warn
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.table import Tables
from ppdispatch.grid.units import Units


def read_voltage_dependence(tables: Tables, units: Units, modelled: bool) -> Floats:
    """Each unit's shares (4, units) of constant current and impedance: P's two, then Q's two."""
    shares = np.zeros((4, len(units)))
    loads = units.of("load")
    if not modelled or not len(loads):
        return shares
    table = tables["load"]
    percent = np.array([table.numbers(f"const_{law}_{power}_percent", 0.0) for power in "pq" for law in "iz"])
    table.refuse((percent.reshape(2, 2, -1).sum(axis=1) > 100).any(axis=0), "const_i and const_z add up to over 100 %")
    shares[:, loads] = percent[:, units.row[loads]] / 100
    _warn_of_mixed_buses(units, shares)
    return shares


def _warn_of_mixed_buses(units: Units, shares: Floats) -> None:
    """`pp.runpp` sums the powers at a bus, and gives the sum the loads' average dependence."""
    summed = ~np.isin(units.kind, ("ext_grid", "gen", "dcline", "dcline_to")) & (units.node != DEAD)
    mixed = []
    for load in np.flatnonzero(shares.any(axis=0) & summed):
        beside_it = summed & (units.node == units.node[load])
        if (shares[:, beside_it] != shares[:, [load]]).any():
            mixed.append(units.element[load])
    if mixed:
        warn(
            f"load {listing(mixed)}: voltage-dependent, at a bus with units that are less or more so. ppdispatch "
            "models each unit's own dependence; pp.runpp gives them all the loads' average, so its result will differ."
        )
