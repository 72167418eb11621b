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


def draw_network(
    result: Any, ax: Axes, key: Key, label: str, net: pandapowerNet | None = None, row: Any = None
) -> None:
    """Without `row`, the mean over the rows."""
    if net is None or key[0] != "bus":
        raise InputError("The picture 'network' needs net=, and a key of the buses such as ('bus', 'co2_t_per_mwh').")
    check_net(net)
    if row is not None:
        values = result[key].iloc[data_of(result).position(row)]
    else:
        values = result.mean(key) if has_weights(result) else result[key]
        values = values.mean() if values.ndim == 2 else values
    values = values.reindex(net.bus.index).dropna()
    if not len(values):
        raise InputError(f"The result has no {key!r} for this net's buses.")
    graph = nx.Graph(topology.create_nxgraph(net, respect_switches=False, include_out_of_service=True))
    places = _places(net, graph)
    drawn = copy.copy(net)
    drawn["bus"] = net.bus.assign(
        geo=[json.dumps({"type": "Point", "coordinates": list(map(float, places[bus]))}) for bus in net.bus.index]
    )
    size = (np.ptp(list(places.values()), axis=0).max() or 1.0) * min(0.02, 0.13 / np.sqrt(len(places)))
    buses = plotting.create_bus_collection(
        drawn,
        values.index,
        size=size,
        zorder=2,
        cmap="viridis",
        norm=Normalize(values.min(), values.max()),
        z=values.to_numpy(),
    )
    ax.add_collection(
        LineCollection([[places[a], places[b]] for a, b in graph.edges], colors="#999999", linewidths=0.8, zorder=1)
    )
    ax.add_collection(buses)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.figure.colorbar(
        buses, ax=ax, label=label.replace("bus lam p", "nodal price").replace("bus co2", "CO₂ intensity"), shrink=0.8
    )


def _places(net: pandapowerNet, graph: nx.Graph) -> dict[int, np.ndarray]:
    """The buses' coordinates or, if any has none, a layout."""
    if net.bus.geo.notna().all():
        points = {bus: json.loads(geo) if isinstance(geo, str) else geo for bus, geo in net.bus.geo.items()}
        return {bus: np.array(point["coordinates"]) for bus, point in points.items()}
    if len(graph) <= _MOST_BUSES_FOR_KAMADA_KAWAI and nx.is_connected(graph):
        return nx.kamada_kawai_layout(graph, weight=None)
    return nx.spring_layout(graph, weight=None, seed=0)
