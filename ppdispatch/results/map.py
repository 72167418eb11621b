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
from ppdispatch.grid.points import Key
from ppdispatch.results.base import Result
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.schema import check_net


def draw_network(
    result: Result, ax: Axes, key: Key, label: str, net: pandapowerNet | None = None, row: Any = None
) -> None:
    """Without `row`, the mean over the rows. Buses are at their coordinates or, if any has none, are laid out."""
    if net is None or key[0] != "bus":
        raise InputError("The picture 'network' needs net=, and a key of the buses such as ('bus', 'co2_t_per_mwh').")
    check_net(net)
    if row is not None:
        values = result[key].iloc[result._position(row)]
    else:
        values = result.mean(key) if isinstance(result, ProbabilisticResult) else result[key]
        values = values.mean() if values.ndim == 2 else values
    values = values.reindex(net.bus.index).dropna()
    if not len(values):
        raise InputError(f"The result has no {key!r} for this net's buses.")
    graph = nx.Graph(topology.create_nxgraph(net, respect_switches=False, include_out_of_service=True))
    if net.bus.geo.notna().all():
        places = {
            bus: np.array((json.loads(geo) if isinstance(geo, str) else geo)["coordinates"])
            for bus, geo in net.bus.geo.items()
        }
    else:
        places = (
            nx.kamada_kawai_layout(graph, weight=None)
            if len(graph) <= 600 and nx.is_connected(graph)
            else nx.spring_layout(graph, weight=None, seed=0)
        )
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
