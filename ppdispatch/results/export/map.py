"""The network, with its buses coloured by a result."""

import copy
import json
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from pandapower import pandapowerNet, plotting, topology

from ppdispatch.errors import InputError
from ppdispatch.points.points import Key
from ppdispatch.results.data import data_of
from ppdispatch.results.weighting import has_weights
from ppdispatch.schema import check_net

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
    graph = nx.Graph(topology.create_nxgraph(net, respect_switches=False, include_out_of_service=True))
    places = _places(net, graph)
    buses = _bus_circles(net, places, values)
    segments = [[places[one], places[other]] for one, other in graph.edges]
    ax.add_collection(LineCollection(segments, colors="#999999", linewidths=0.8, zorder=1))
    ax.add_collection(buses)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    label = label.replace("bus lam p", "nodal price").replace("bus co2", "CO₂ intensity")
    ax.figure.colorbar(buses, ax=ax, label=label, shrink=0.8)


def _bus_values(result: Any, key: Key, row: Any) -> Any:
    """A Series by bus: one row of the result, or the mean over its rows, weighted if they have weights."""
    if row is not None:
        return result[key].iloc[data_of(result).position(row)]
    values = result.mean(key) if has_weights(result) else result[key]
    return values.mean() if values.ndim == 2 else values


def _bus_circles(net: pandapowerNet, places: dict[int, np.ndarray], values: Any) -> Any:
    """A circle for each bus that has a value, coloured by it."""
    points = [{"type": "Point", "coordinates": list(map(float, places[bus]))} for bus in net.bus.index]
    placed = copy.copy(net)
    placed["bus"] = net.bus.assign(geo=[json.dumps(point) for point in points])
    extent = np.ptp(list(places.values()), axis=0).max() or 1.0
    radius = extent * min(_LARGEST_RADIUS, _CROWDED_RADIUS / np.sqrt(len(places)))
    colour_range = Normalize(values.min(), values.max())
    return plotting.create_bus_collection(
        placed, values.index, size=radius, zorder=2, cmap="viridis", norm=colour_range, z=values.to_numpy()
    )


def _places(net: pandapowerNet, graph: nx.Graph) -> dict[int, np.ndarray]:
    """The buses' coordinates or, if any has none, a layout."""
    if net.bus.geo.notna().all():
        points = {bus: json.loads(geo) if isinstance(geo, str) else geo for bus, geo in net.bus.geo.items()}
        return {bus: np.array(point["coordinates"]) for bus, point in points.items()}
    if len(graph) <= _MOST_BUSES_FOR_KAMADA_KAWAI and nx.is_connected(graph):
        return nx.kamada_kawai_layout(graph, weight=None)
    return nx.spring_layout(graph, weight=None, seed=0)
