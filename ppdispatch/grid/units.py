"""Everything that gives or takes power at a node, in one set of arrays. Powers have pandapower's signs."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints, Labels
from ppdispatch.errors import listing, warn
from ppdispatch.grid.network import DEAD, Network
from ppdispatch.grid.table import Table, Tables
from ppdispatch.schema import UNIT_TABLES, Column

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
PREVIOUS_P_MW = Column("previous_p_mw", UNIT_TABLES, "Power in the step before, from which ramps start")
DEMAND = ("load", "motor", "asymmetric_load", "ward", "xward")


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
    min_p: Floats  # infinite where there is no limit, or the power is no decision
    max_p: Floats
    min_q: Floats
    max_q: Floats
    forecast: Floats  # of one that may be scheduled beyond that, up to `max_p`; NaN for all others
    committable: Bools  # it may be off, and its limits are those while it is on
    has_pieces: Bools  # valve points or prohibited zones cut its range up

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def _places(self) -> dict[str, Ints]:
        return {kind: np.flatnonzero(self.kind == kind) for kind in KINDS}

    def of(self, kind: str) -> Ints:
        """The places of the units of one kind."""
        return self._places[kind]

    def column(self, tables: Tables, column: Column) -> Floats:
        """One of our columns of numbers, for all units; NaN where it does not apply."""
        values = np.full(len(self), np.nan)
        for et in column.tables:
            if et in KINDS and len(self.of(et)):
                values[self.of(et)] = tables[et].read(column)[self.row[self.of(et)]]
        return values

    def find(self, kind: str, row: int) -> int | None:
        """The place of the unit in one row of its table; None if it is left out."""
        found = self.of(kind)[self.row[self.of(kind)] == row]
        return int(found[0]) if len(found) else None

    def names(self, chosen: Bools | Ints | np.bool_) -> str:
        """Some units, for a message."""
        pairs = zip(self.kind[chosen], self.element[chosen], strict=True)
        return listing(f"{KINDS[kind][0]} {element}" for kind, element in pairs)


def read_units(tables: Tables, network: Network) -> Units:
    """All kinds, one after the other."""
    kinds = [_read_kind(tables, network, kind) for kind, (et, _, _) in KINDS.items() if len(tables[et])]
    units = Units(*(np.concatenate([getattr(part, item.name) for part in kinds]) for item in fields(Units)))
    unserved = (units.node == DEAD) & (units.p > 0)
    if unserved.any():
        warn(f"{units.names(unserved)}: cut off from every source, so {units.p[unserved].sum():g} MW is unserved.")
    return units


def _read_kind(tables: Tables, network: Network, kind: str) -> Units:
    """The units of one kind that are energised, or are fixed demand."""
    et, bus_column, sign = KINDS[kind]
    table = tables[et]
    buses = table.positions(bus_column, tables["bus"])
    node = network.node_of_xward if kind == "xward_source" else network.node_of_bus[buses]
    scaling = table.numbers("scaling") if "scaling" in table else np.ones(len(table))
    if kind == "load":
        scaling = scaling * np.nan_to_num(table.interval("factor"), nan=1.0)
    p, q = _setpoints(kind, table)
    controls_p, controls_q = _controls(kind, table)

    in_service = table.in_service & tables["bus"].in_service[buses]
    is_fixed_demand = ~controls_p & (kind in DEMAND)
    kept = in_service & ((node != DEAD) | is_fixed_demand)
    _remark_on_left_out(tables, network, kind, table.in_service & ~kept)
    min_p, max_p = _limits(kind, table, "p_mw", kept & controls_p)
    min_q, max_q = _limits(kind, table, "q_mvar", kept & controls_q)
    rows = np.flatnonzero(kept)
    return Units(
        kind=np.full(len(rows), kind, object),
        row=rows,
        element=table.index[rows],
        bus=buses[rows],
        node=node[rows],
        sign=np.full(len(rows), float(sign)),
        p=(p * scaling)[rows],
        q=(q * scaling)[rows],
        scaling=scaling[rows],
        controls_p=controls_p[rows],
        controls_q=controls_q[rows],
        min_p=min_p[rows],
        max_p=max_p[rows],
        min_q=min_q[rows],
        max_q=max_q[rows],
        forecast=np.full(len(rows), np.nan),
        committable=np.zeros(len(rows), dtype=bool),
        has_pieces=np.zeros(len(rows), dtype=bool),
    )


def _remark_on_left_out(tables: Tables, network: Network, kind: str, left_out: Bools) -> None:
    """Warn of units that are in service but not energised. A DC line with one such end is refused."""
    table = tables[KINDS[kind][0]]
    if table.et == "dcline":
        other_bus = table.positions("to_bus" if kind == "dcline" else "from_bus", tables["bus"])
        table.refuse(
            left_out & (network.node_of_bus[other_bus] != DEAD),
            "one end is not energised; add a slack there, or take it out of service",
        )
    elif left_out.any() and kind != "xward_source":
        warn(f"{table.et} {listing(table.index[left_out])}: in service but not energised, so left out.")


def _limits(kind: str, table: Table, name: str, is_decision: Bools) -> tuple[Floats, Floats]:
    """The columns `min_<name>` and `max_<name>`, where the power is a decision."""
    if kind not in UNIT_TABLES or not is_decision.any():
        return np.full(len(table), -np.inf), np.full(len(table), np.inf)
    lower, upper = table.limits(f"min_{name}", f"max_{name}", is_decision)
    lower = np.where(is_decision & np.isfinite(lower), lower, -np.inf)
    upper = np.where(is_decision & np.isfinite(upper), upper, np.inf)
    return lower, upper


def _setpoints(kind: str, table: Table) -> tuple[Floats, Floats]:
    """P and Q as the table gives them, before scaling."""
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
    always = np.ones(len(table), dtype=bool)
    never = np.zeros(len(table), dtype=bool)
    if kind in ("ext_grid", "dcline", "dcline_to"):
        return always, always
    if kind == "xward_source":
        return never, always
    if kind not in UNIT_TABLES:
        return never, never
    controllable = table.flags("controllable")
    controls_q = always if kind == "gen" else controllable
    curve = table.flags("reactive_capability_curve") & controls_q
    table.refuse(curve, "reactive_capability_curve is not modelled; turn it off and set min_q_mvar and max_q_mvar")
    return controllable, controls_q
