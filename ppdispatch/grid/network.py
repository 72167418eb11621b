"""The energised network: nodes, branches, islands and ratings."""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from ppdispatch.arrays import Bools, Complexes, Floats, Ints
from ppdispatch.errors import InputError, listing
from ppdispatch.grid.conversion import Conversion, TwoPorts
from ppdispatch.grid.table import Tables
from ppdispatch.schema import Column

DEAD = -1  # in place of the node or branch of an element that is out of service or cut off

CHARGING = (
    Column("charging_hv_mvar", ("trafo",), "Charging at 1 pu of a shunt that counts toward the hv flow limit", 0),
    Column("charging_lv_mvar", ("trafo",), "The same on the lv side", 0),
)


@dataclass(frozen=True)
class BranchSet:
    """The branches of one table. A three-winding transformer has three, so arrays are (windings, elements)."""

    rows: Ints  # in the table: all of them, but for switches
    branch: Ints
    ends: Ints  # (2, windings, elements): nodes, also of branches that carry nothing


@dataclass(frozen=True)
class Network:
    """A node is a set of buses that closed switches join, or the inner point of an element. Arrays are by node."""

    node_of_bus: Ints
    node_of_xward: Ints  # its inner node
    kv: Floats
    shunt: Complexes  # MVA at 1 pu
    island: Ints
    reference: Ints  # the nodes whose angle is given: one for each island that has a slack
    reference_angle: Floats  # rad
    ends: Ints  # (2, branches)
    ports: TwoPorts
    rating_mva: Floats  # (2, branches): the apparent power of 100 % loading at each end
    rating_current: Floats  # the same for current, as MVA at 1 pu
    charging: Floats  # (2, branches): Mvar at 1 pu of shunts that count toward a flow limit
    sets: dict[str, BranchSet]
    converted: Ints  # each branch's place in pandapower's conversion

    @property
    def size(self) -> int:
        return len(self.kv)


def read_network(tables: Tables, conversion: Conversion, grid: str, options: dict[str, Any]) -> Network:
    """The part of the net that a reference energises, as `pp.runpp` has it."""
    slacks, slack_angle = _references(tables, conversion, options)
    sources = slacks if grid != "copperplate" else np.append(slacks, _controllable_nodes(tables, conversion))
    if not len(sources):
        raise InputError("The net has no ext_grid and no gen with slack=True in service; add one.")
    island = _islands(conversion, sources)
    first_of_island = np.unique(island[slacks], return_index=True)[1]  # as in `pp.runopp`, the others are free

    # The energised nodes and branches are numbered anew.
    live = island != DEAD
    node = np.where(live, np.cumsum(live) - 1, DEAD)
    closed = conversion.closed & live[conversion.ends[0]]
    branch = np.where(closed, np.cumsum(closed) - 1, DEAD)

    sets = {}
    rating_mva = np.full((2, len(closed)), np.inf)
    rating_current = np.full((2, len(closed)), np.inf)
    charging = np.zeros((2, len(closed)))
    for et, listed in conversion.branches.items():
        rows = np.flatnonzero(conversion.switch_is_branch) if et == "switch" else np.arange(len(tables[et]))
        windings = listed.reshape(-1, len(rows))
        ends = conversion.ends[:, windings]
        sets[et] = BranchSet(rows, branch[windings], node[ends])
        _check_impedances(et, tables[et].index[rows], conversion.impedance[windings], closed[windings], grid)
        rating_mva[:, windings], rating_current[:, windings] = _ratings(tables, et, conversion.node_kv[ends])
        if et == "trafo":
            charging[:, windings] = [[tables[et].read(column)] for column in CHARGING]
    converted = np.flatnonzero(closed)
    return Network(
        node_of_bus=node[conversion.node_of_bus],
        node_of_xward=node[conversion.node_of_xward],
        kv=conversion.node_kv[live],
        shunt=conversion.node_shunt[live],
        island=island[live],
        reference=node[slacks[first_of_island]],
        reference_angle=slack_angle[first_of_island],
        ends=node[conversion.ends[:, closed]],
        ports=conversion.two_ports(converted),
        rating_mva=rating_mva[:, closed],
        rating_current=rating_current[:, closed],
        charging=charging[:, closed],
        sets=sets,
        converted=converted,
    )


def _check_impedances(et: str, index: Ints, impedance: Complexes, closed: Bools, grid: str) -> None:
    """Refuse a closed branch, of (windings, elements), that would carry an infinite current."""
    is_zero = (impedance.imag if grid == "dc" else impedance) == 0
    unusable = (closed & (~np.isfinite(impedance) | is_zero)).any(axis=0)
    if unusable.any():
        raise InputError(
            f"{et} {listing(index[unusable])}: the {'reactance' if grid == 'dc' else 'impedance'} "
            "is zero or NaN; give it one, or join the buses with a switch."
        )


def _nodes(tables: Tables, conversion: Conversion, et: str, where: Bools | bool = True) -> tuple[Ints, Bools]:
    """The nodes of a table's elements in service, and which those are."""
    table = tables[et]
    bus = tables["bus"]
    rows = table.positions("bus", bus)
    chosen = table.in_service & bus.in_service[rows] & where
    return conversion.node_of_bus[rows[chosen]], chosen


def _references(tables: Tables, conversion: Conversion, options: dict[str, Any]) -> tuple[Ints, Floats]:
    """The nodes that have a slack, in order, and their angles in rad."""
    grids, chosen = _nodes(tables, conversion, "ext_grid")
    angle = np.deg2rad(tables["ext_grid"].numbers("va_degree")[chosen]) * options["calculate_voltage_angles"]
    slacks, _ = _nodes(tables, conversion, "gen", tables["gen"].flags("slack"))
    nodes, first, inverse = np.unique(np.append(grids, slacks), return_index=True, return_inverse=True)
    angles = np.append(angle, np.zeros(len(slacks)))[first]
    differ = angles[inverse[: len(grids)]] != angle
    if differ.any():
        at_odds = tables["ext_grid"].index[chosen][np.isin(grids, grids[differ])]
        raise InputError(f"ext_grid {listing(at_odds)}: va_degree differs at one bus; make them equal.")
    return nodes, angles


def _controllable_nodes(tables: Tables, conversion: Conversion) -> Ints:
    """A copper plate has no angles, so any unit that can follow the load energises it."""
    kinds = ("gen", "sgen", "storage")
    return np.concatenate([_nodes(tables, conversion, et, tables[et].flags("controllable"))[0] for et in kinds])


def _islands(conversion: Conversion, sources: Ints) -> Ints:
    """Each node's island; `DEAD` where no source reaches it."""
    graph = nx.Graph(conversion.ends[:, conversion.closed].T.tolist())
    graph.add_nodes_from(sources.tolist())
    island = np.full(len(conversion.node_kv), DEAD)
    count = 0
    for source in sources.tolist():
        if island[source] == DEAD:
            island[list(nx.node_connected_component(graph, source))] = count
            count += 1
    return island


def _ratings(tables: Tables, et: str, kv: Floats) -> tuple[Any, Any]:
    """Ratings by power and by current, for (2, windings, elements), as pandapower's `loading_percent` defines them."""
    table = tables[et]
    if et == "line":
        max_i_ka = table.numbers("max_i_ka", np.inf, low=0)
        current = np.sqrt(3) * kv * max_i_ka * table.numbers("df") * table.numbers("parallel")
        return current[:1], current
    if et == "trafo":
        power = table.numbers("sn_mva") * table.numbers("df") * table.numbers("parallel")
        vn_kv = np.array([[table.numbers(f"vn_{side}_kv")] for side in ("hv", "lv")])
        return power, power * kv / vn_kv
    if et == "trafo3w":
        sides = ("hv", "mv", "lv")
        outer = np.array([[1, 0, 0], [0, 1, 1]], dtype=bool)[..., None]  # a winding's other end is the star point
        power = np.where(outer, [table.numbers(f"sn_{side}_mva") for side in sides], np.inf)
        return power, power * kv / np.array([table.numbers(f"vn_{side}_kv") for side in sides])
    rating = table.numbers("sn_mva") if et == "impedance" else np.inf
    return rating, rating
