"""The network, with its buses coloured by a result, or its buses and branches by their risk."""

import copy
import json
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from pandapower import pandapowerNet, plotting, topology

from ppdispatch.errors import InputError
from ppdispatch.points.points import Key
from ppdispatch.results.data import data_of
from ppdispatch.results.export.look import GREY, ORANGE, RED
from ppdispatch.results.weighting import has_weights
from ppdispatch.schema import check_net

RISK = "risk"  # in place of a key
Places = dict[int, np.ndarray]  # by bus

_LEAST_RISK_SCALE = 0.01
_MOST_BUSES_FOR_KAMADA_KAWAI = 600  # its time grows with their square
# A bus's radius, as a share of the picture's extent: crowded / sqrt(buses), and at most the largest.
_LARGEST_RADIUS = 0.02
_CROWDED_RADIUS = 0.13


def draw_network(
    result: Any, ax: Axes, key: Key, label: str, net: pandapowerNet | None = None, row: Any = None
) -> None:
    """Draw the net with its buses coloured by `key`: in one row of the result or, without `row`, the mean over all."""
    if net is None or key[0] != "bus":
        raise InputError("The picture 'network' needs net=, and a key of the buses such as ('bus', 'co2_t_per_mwh').")
    check_net(net)
    values = _bus_values(result, key, row).reindex(net.bus.index).dropna()
    if not len(values):
        raise InputError(f"The result has no {key!r} for this net's buses.")
    buses, _ = _draw(ax, net, values, Normalize(values.min(), values.max()), "viridis")
    label = label.replace("bus lam p", "nodal price").replace("bus co2", "CO₂ intensity")
    ax.figure.colorbar(buses, ax=ax, label=label, shrink=0.8)


def draw_risks(flows: Any, ax: Axes, net: pandapowerNet | None = None, row: Any = None) -> None:
    """Colour each bus and branch by the probability that its voltage or its loading breaks a limit."""
    if net is None or row is not None:
        raise InputError("The network by risk needs net=, and is of all rows together, so it takes no row=.")
    check_net(net)
    broken = flows.exceedance()
    voltages = broken[(broken.et == "bus") & broken.limit.str.endswith("_vm_pu")]
    by_bus = voltages.groupby("element").probability.sum()  # a voltage is too high or too low, never both
    by_branch = broken[broken.limit == "max_loading_percent"].set_index(["et", "element"]).probability.to_dict()
    colour_range = Normalize(0, max([*by_bus, *by_branch.values(), _LEAST_RISK_SCALE]))
    colours = LinearSegmentedColormap.from_list("risk", ["#DDDDDD", ORANGE, RED, "black"])
    buses, places = _draw(ax, net, by_bus.reindex(net.bus.index, fill_value=0.0), colour_range, colours)

    edges = [edge for edge in _graph(net).edges(keys=True) if edge[2] in by_branch]
    edges.sort(key=lambda edge: by_branch[edge[2]])  # of parallel ones, the likeliest lies on top
    segments = [[places[one], places[other]] for one, other, _ in edges]
    risks = [by_branch[branch] for _, _, branch in edges]
    ax.add_collection(LineCollection(segments, array=risks, cmap=colours, norm=colour_range, linewidths=3, zorder=1.5))
    ax.figure.colorbar(buses, ax=ax, label="probability of a broken limit", shrink=0.8)


def _graph(net: pandapowerNet) -> nx.MultiGraph:
    """An edge's key is its table and its index."""
    return topology.create_nxgraph(net, respect_switches=False, include_out_of_service=True)


def _draw(ax: Axes, net: pandapowerNet, values: Any, colour_range: Normalize, colours: Any) -> tuple[Any, Places]:
    """Draw grey branches, and a circle for each bus that has a value. Return the circles, and where all buses lie."""
    graph = nx.Graph(_graph(net))
    places = _places(net, graph)
    buses = _bus_circles(net, places, values, colour_range, colours)
    segments = [[places[one], places[other]] for one, other in graph.edges]
    ax.add_collection(LineCollection(segments, colors=GREY, linewidths=0.8, zorder=1))
    ax.add_collection(buses)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    return buses, places


def _bus_values(result: Any, key: Key, row: Any) -> Any:
    """A Series by bus: one row of the result, or the mean over its rows, weighted if they have weights."""
    if row is not None:
        return result[key].iloc[data_of(result).position(row)]
    values = result.mean(key) if has_weights(result) else result[key]
    return values.mean() if values.ndim == 2 else values


def _bus_circles(net: pandapowerNet, places: Places, values: Any, colour_range: Normalize, colours: Any) -> Any:
    """A circle for each bus that has a value, coloured by it."""
    points = [{"type": "Point", "coordinates": list(map(float, places[bus]))} for bus in net.bus.index]
    placed = copy.copy(net)
    placed["bus"] = net.bus.assign(geo=[json.dumps(point) for point in points])
    extent = np.ptp(list(places.values()), axis=0).max() or 1.0
    radius = extent * min(_LARGEST_RADIUS, _CROWDED_RADIUS / np.sqrt(len(places)))
    return plotting.create_bus_collection(
        placed, values.index, size=radius, zorder=2, cmap=colours, norm=colour_range, z=values.to_numpy()
    )


def _places(net: pandapowerNet, graph: nx.Graph) -> Places:
    """The buses' coordinates or, if any has none, a layout."""
    if net.bus.geo.notna().all():
        points = {bus: json.loads(geo) if isinstance(geo, str) else geo for bus, geo in net.bus.geo.items()}
        return {bus: np.array(point["coordinates"]) for bus, point in points.items()}
    if len(graph) <= _MOST_BUSES_FOR_KAMADA_KAWAI and nx.is_connected(graph):
        return nx.kamada_kawai_layout(graph, weight=None)
    return nx.spring_layout(graph, weight=None, seed=0)
