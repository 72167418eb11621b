"""Everything that gives or takes power at a node, in one set of arrays. Powers have pandapower's signs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints, Labels
from ppdispatch.elements.columns import COLUMNS
from ppdispatch.errors import listing, warn
from ppdispatch.grid.network import DEAD, Network
from ppdispatch.grid.table import Table, Tables
from ppdispatch.schema import UNIT_TABLES

# Each kind's table, bus column and sign (+1 where positive power feeds the grid).
KINDS = {
    "ext_grid": ("ext_grid", "bus", 1),
    "gen": ("gen", "bus", 1),
    "sgen": ("sgen", "bus", 1),
    "load": ("load", "bus", -1),
    "storage": ("storage", "bus", -1),
    "motor": ("motor", "bus", -1),
    "ward": ("ward", "bus", -1),
    "xward": ("xward", "bus", -1),
    "xward_source": ("xward", "bus", 1),
    "asymmetric_load": ("asymmetric_load", "bus", -1),
    "asymmetric_sgen": ("asymmetric_sgen", "bus", 1),
    "dcline": ("dcline", "from_bus", -1),
    "dcline_to": ("dcline", "to_bus", -1),
}
_DEMAND = ("load", "motor", "asymmetric_load", "ward", "xward")


@dataclass(frozen=True)
class Units:
    """The units that are energised, and the fixed demand that is cut off (its node is `DEAD`)."""

    kind: Labels
    row: Ints  # in its table
    element: Ints
    bus: Ints  # row of net.bus
    node: Ints
    sign: Floats
    p: Floats  # the net's set-point, scaled
    q: Floats
    scaling: Floats
    controls_p: Bools
    controls_q: Bools

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def _places(self) -> dict[str, Ints]:
        return {kind: np.flatnonzero(self.kind == kind) for kind in KINDS}

    def of(self, kind: str) -> Ints:
        """The places of the units of one kind."""
        return self._places[kind]

    def column(self, tables: Tables, name: str) -> Floats:
        """One of our number columns, for all units; NaN where it does not apply."""
        values = np.full(len(self), np.nan)
        for et in COLUMNS[name].tables:
            if len(self.of(et)):
                values[self.of(et)] = tables[et].ours(name)[self.row[self.of(et)]]
        return values

    def names(self, chosen: Bools | Ints | np.bool_) -> str:
        """Some units, for a message."""
        pairs = zip(self.kind[chosen], self.element[chosen], strict=True)
        return listing(f"{KINDS[kind][0]} {element}" for kind, element in pairs)


def read_units(tables: Tables, network: Network) -> Units:
    parts, bus = [], tables["bus"]
    for kind, (et, column, sign) in KINDS.items():
        table = tables[et]
        if not len(table):
            continue
        buses = table.positions(column, bus)
        node = network.node_of_xward if kind == "xward_source" else network.node_of_bus[buses]
        scaling = table.numbers("scaling") if "scaling" in table else np.ones(len(table))
        if kind == "load":
            scaling = scaling * np.nan_to_num(table.interval("factor"), nan=1.0)
        p, q = _setpoints(kind, table)
        controls_p, controls_q = _controls(kind, table)
        in_service = table.in_service & bus.in_service[buses]
        kept = in_service & ((node != DEAD) | (~controls_p & (kind in _DEMAND)))
        cut_off = table.in_service & ~kept
        if et == "dcline":
            other = network.node_of_bus[table.positions("to_bus" if kind == "dcline" else "from_bus", bus)]
            table.refuse(
                cut_off & (other != DEAD), "one end is not energised; add a slack there, or take it out of service"
            )
        elif cut_off.any() and kind != "xward_source":
            warn(f"{et} {listing(table.index[cut_off])}: in service but not energised, so left out.")
        rows = np.flatnonzero(kept)
        fields = (table.index, buses, node, np.full(len(table), float(sign)), p * scaling, q * scaling, scaling)
        parts.append([np.full(len(rows), kind, object), rows, *(f[rows] for f in (*fields, controls_p, controls_q))])
    return Units(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _setpoints(kind: str, table: Table) -> tuple[Floats, Floats]:
    none = np.zeros(len(table))
    if kind in ("sgen", "load", "storage"):
        return table.numbers("p_mw"), table.numbers("q_mvar")
    if kind == "gen":
        return table.numbers("p_mw"), none
    if kind in ("ward", "xward"):
        return table.numbers("ps_mw"), table.numbers("qs_mvar")
    if kind == "motor":
        efficiency = table.numbers("efficiency_percent", low=0, above=True)
        p = table.numbers("pn_mech_mw") * table.numbers("loading_percent") / efficiency
        return p, p * np.tan(np.arccos(table.numbers("cos_phi", low=0, high=1, above=True)))
    if kind.startswith("asymmetric"):
        p, q = (sum((table.numbers(name.format(phase)) for phase in "abc"), none) for name in ("p_{}_mw", "q_{}_mvar"))
        return p, q
    return none, none


def _controls(kind: str, table: Table) -> tuple[Bools, Bools]:
    """Whether P and Q are decisions. An ext_grid's `controllable` is about its voltage alone."""
    always, never = np.ones(len(table), dtype=bool), np.zeros(len(table), dtype=bool)
    if kind in ("ext_grid", "dcline", "dcline_to"):
        return always, always
    if kind == "xward_source":
        return never, always
    if kind not in UNIT_TABLES:
        return never, never
    controllable = table.flags("controllable", kind == "gen")
    controls_q = always if kind == "gen" else controllable
    curve = table.flags("reactive_capability_curve", False) & controls_q
    table.refuse(curve, "reactive_capability_curve is not modelled; turn it off and set min_q_mvar and max_q_mvar")
    return controllable, controls_q
