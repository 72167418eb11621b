"""The energised network: nodes, branches, islands and ratings."""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from ppdispatch.arrays import Bools, Complexes, Floats, Ints
from ppdispatch.errors import InputError, listing
from ppdispatch.grid.conversion import Conversion, TwoPorts
from ppdispatch.grid.table import Tables

DEAD = -1  # in place of the node or branch of an element that is out of service or cut off


@dataclass(frozen=True)
class BranchSet:
    """The branches of one table. A three-winding transformer has three, so arrays are (windings, elements)."""

    rows: Ints  # in the table: all of them, but for switches
    branch: Ints
    ends: Ints  # (2, windings, elements): nodes, also of branches that carry nothing


@dataclass(frozen=True)
class Network:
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
    reference, angle = _references(tables, conversion, options)
    sources = reference if grid != "copperplate" else np.append(reference, _controllable_nodes(tables, conversion))
    if not len(sources):
        raise InputError("The net has no ext_grid and no gen with slack=True in service; add one.")
    island = _islands(conversion, sources)
    first_of_island = np.unique(island[reference], return_index=True)[1]  # as in `pp.runopp`, the others are free
    reference, angle = reference[first_of_island], angle[first_of_island]
    live = island != DEAD
    node = np.where(live, np.cumsum(live) - 1, DEAD)
    closed = conversion.closed & live[conversion.ends[0]]
    branch = np.where(closed, np.cumsum(closed) - 1, DEAD)
    sets, ratings = {}, np.full((3, 2, len(closed)), np.inf)
    ratings[2] = 0.0
    for et, listed in conversion.branches.items():
        rows = np.flatnonzero(conversion.switch_is_branch) if et == "switch" else np.arange(len(tables[et]))
        branches = listed.reshape(-1, len(rows))
        sets[et] = BranchSet(rows, branch[branches], node[conversion.ends[:, branches]])
        z = conversion.impedance[branches]
        unusable = (closed[branches] & (~np.isfinite(z) | ((z.imag if grid == "dc" else z) == 0))).any(axis=0)
        if unusable.any():
            raise InputError(
                f"{et} {listing(tables[et].index[rows[unusable]])}: the {'reactance' if grid == 'dc' else 'impedance'} "
                "is zero or NaN; give it one, or join the buses with a switch."
            )
        for which, values in enumerate(_ratings(tables, et, conversion.node_kv[conversion.ends[:, branches]])):
            ratings[which][:, branches] = values
    converted = np.flatnonzero(closed)
    return Network(
        node_of_bus=node[conversion.node_of_bus],
        node_of_xward=node[conversion.node_of_xward],
        kv=conversion.node_kv[live],
        shunt=conversion.node_shunt[live],
        island=island[live],
        reference=node[reference],
        reference_angle=angle,
        ends=node[conversion.ends[:, closed]],
        ports=conversion.two_ports(converted),
        rating_mva=ratings[0][:, closed],
        rating_current=ratings[1][:, closed],
        charging=ratings[2][:, closed],
        sets=sets,
        converted=converted,
    )


def _nodes(tables: Tables, conversion: Conversion, et: str, where: Bools | bool = True) -> tuple[Ints, Bools]:
    """The nodes of a table's elements in service, and which those are."""
    table, bus = tables[et], tables["bus"]
    rows = table.positions("bus", bus)
    chosen = table.in_service & bus.in_service[rows] & where
    return conversion.node_of_bus[rows[chosen]], chosen


def _references(tables: Tables, conversion: Conversion, options: dict[str, Any]) -> tuple[Ints, Floats]:
    grids, chosen = _nodes(tables, conversion, "ext_grid")
    angle = np.deg2rad(tables["ext_grid"].numbers("va_degree")[chosen]) * options["calculate_voltage_angles"]
    slacks, _ = _nodes(tables, conversion, "gen", tables["gen"].flags("slack", False))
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
    return np.concatenate(
        [_nodes(tables, conversion, et, tables[et].flags("controllable", et == "gen"))[0] for et in kinds]
    )


def _islands(conversion: Conversion, sources: Ints) -> Ints:
    graph = nx.Graph(conversion.ends[:, conversion.closed].T.tolist())
    graph.add_nodes_from(sources.tolist())
    island, count = np.full(len(conversion.node_kv), DEAD), 0
    for source in sources.tolist():
        if island[source] == DEAD:
            island[list(nx.node_connected_component(graph, source))] = count
            count += 1
    return island


def _ratings(tables: Tables, et: str, kv: Floats) -> tuple[Floats, ...]:
    """Ratings by power and by current, and charging, as pandapower's `loading_percent` defines them."""
    table = tables[et]
    if et == "line":
        max_i_ka = table.numbers("max_i_ka", np.inf, low=0)
        current = np.sqrt(3) * kv * max_i_ka * table.numbers("df") * table.numbers("parallel")
        return current[:1], current
    if et == "trafo":
        power = table.numbers("sn_mva") * table.numbers("df") * table.numbers("parallel")
        vn_kv = np.array([[table.numbers(f"vn_{side}_kv")] for side in ("hv", "lv")])
        return power, power * kv / vn_kv, np.array([[table.ours(f"charging_{side}_mvar")] for side in ("hv", "lv")])
    if et == "trafo3w":
        sides = ("hv", "mv", "lv")
        outer = np.array([[1, 0, 0], [0, 1, 1]], dtype=bool)[..., None]  # a winding's other end is the star point
        power = np.where(outer, [table.numbers(f"sn_{side}_mva") for side in sides], np.inf)
        return power, power * kv / np.array([table.numbers(f"vn_{side}_kv") for side in sides])
    return (table.numbers("sn_mva"),) * 2 if et == "impedance" else ()
