"""Virtual power plants as arrays."""

from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Floats, Ints, Labels
from ppdispatch.elements.columns import COLUMNS
from ppdispatch.errors import InputError
from ppdispatch.grid.table import Tables
from ppdispatch.grid.units import Units


@dataclass(frozen=True)
class Vpps:
    """`seller` are the units that may sell reserve. Each `pool` has a requirement; the last is the default one."""

    names: Labels
    membership: Floats  # (units, VPPs)
    seller: Ints
    pool: Ints
    probability: Floats  # by seller
    requirement: Floats  # by pool, in MW
    load_share: Floats  # by unit: the share of its power that adds to the default requirement


def read_vpps(tables: Tables, units: Units) -> Vpps:
    label = np.full(len(units), "", dtype=object)
    for et in COLUMNS["vpp"].tables:
        label[units.of(et)] = tables[et].words("vpp")[units.row[units.of(et)]]
    names = np.array(list(dict.fromkeys(label[label != ""])), dtype=object)
    membership, share = (label[:, None] == names).astype(float), np.zeros(len(units))
    probability, requirement = np.ones(len(names)), np.full(len(names), np.nan)
    for k, name in enumerate(names):
        rows = np.flatnonzero(tables["vpp"].words("name") == name if "vpp" in tables.net else [])
        if len(rows) != 1:
            raise InputError(
                f"{units.names(label == name)} names the VPP {name!r}, of which net.vpp has {len(rows)} rows; "
                "it needs one."
            )
        probability[k] = tables["vpp"].numbers("delivery_probability", None, 0, 1)[rows[0]]
        requirement[k] = tables["vpp"].numbers("reserve_mw", np.nan, 0)[rows[0]]
    if len(names) and "factor_degree" in tables["load"]:
        chosen, loads = tables["load"].interval("factor"), units.of("load")
        share[loads] = np.nan_to_num(1 - tables["load"].ours("factor_lower") / np.where(chosen, chosen, np.nan))[
            units.row[loads]
        ]
    wanted = (probability < 1) & np.where(np.isnan(requirement), (share > 1e-12).any(), requirement > 0)
    seller = np.flatnonzero((membership @ wanted > 0) & (units.kind != "storage") & units.controls_p)
    vpp = membership[seller].argmax(axis=1) if len(seller) else seller
    pool = np.where(np.isnan(requirement[vpp]), len(names), vpp)
    return Vpps(names, membership, seller, pool, probability[vpp], np.append(np.nan_to_num(requirement), 0.0), share)
