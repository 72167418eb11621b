"""Which nodes hang together while some branches are out."""

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.network import DEAD, Network

_BRANCHES_AT_ONCE = 2_000_000


def parts(network: Network, in_service: Floats | Bools) -> Ints:
    """For a status by (rows, branches): the part of each node, by (rows, nodes). A part is named by its lowest node."""
    distinct, of_row = distinct_rows(in_service > 0)
    at_once = 1 + _BRANCHES_AT_ONCE // (1 + network.ends.shape[1])
    found = np.empty((len(distinct), network.size), dtype=np.int64)
    for first in range(0, len(distinct), at_once):
        found[first : first + at_once] = _parts_side_by_side(network, distinct[first : first + at_once])
    return found[of_row]


def _parts_side_by_side(network: Network, in_service: Bools) -> Ints:
    """One graph holds a copy of the network for each row."""
    size = len(in_service) * network.size
    row, branch = np.nonzero(in_service)
    ends = network.ends[:, branch] + row * network.size
    _, label = connected_components(sp.csr_matrix((np.ones(len(row)), tuple(ends)), shape=(size, size)), directed=False)
    lowest = np.unique(label, return_index=True)[1] % network.size
    return lowest[label].reshape(len(in_service), network.size)


def distinct_rows(values: np.ndarray) -> tuple[np.ndarray, Ints]:
    """The distinct rows of a matrix in the order of their first appearance, and each row's place among them."""
    places: dict[bytes, int] = {}
    of_row = np.array([places.setdefault(row.tobytes(), len(places)) for row in values], dtype=np.int64)
    return values[np.unique(of_row, return_index=True)[1]], of_row


def sum_by_part(part: Ints, nodes: Ints, values: np.ndarray) -> Floats:
    """By (rows, nodes): the sum over each node's part of `values` (rows, things), which are at these `nodes`."""
    first = part.shape[1] * np.arange(len(part))[:, None]
    places = first + part[:, nodes]
    sums = np.bincount(places.ravel(), np.broadcast_to(values, places.shape).ravel(), part.size)
    return np.asarray(sums[first + part], dtype=float)


def first_in_part(part: Ints, nodes: Ints, is_able: Bools | bool = True) -> Ints:
    """By (rows, nodes): the first of `nodes` that lies in each node's part and is able, or else `DEAD`."""
    first = part.shape[1] * np.arange(len(part))[:, None]
    rank = np.full(part.size, len(nodes))
    places = first + part[:, nodes]
    ranks = np.where(is_able, np.arange(len(nodes)), len(nodes))
    np.minimum.at(rank, places.ravel(), np.broadcast_to(ranks, places.shape).ravel())  # `at` misreads what broadcasts
    return np.append(nodes, DEAD)[rank[first + part]]


def has_bus(network: Network) -> Bools:
    """By node. The others are inner points: a transformer's star, or the open end of a line."""
    return np.isin(np.arange(network.size), network.node_of_bus)


def count_parts(network: Network, part: Ints) -> Ints:
    """By row: the number of parts that have a bus."""
    of_buses = np.sort(part[:, has_bus(network)], axis=1)
    return 1 + np.count_nonzero(np.diff(of_buses, axis=1), axis=1)


def bridges(network: Network) -> Bools:
    """By branch: whether nothing else joins its ends."""
    lower, higher = np.sort(network.ends, axis=0)
    pair = lower * network.size + higher
    graph = nx.Graph(zip(lower.tolist(), higher.tolist(), strict=True))
    found = [min(ends) * network.size + max(ends) for ends in nx.bridges(graph)]
    _, of_branch, parallels = np.unique(pair, return_inverse=True, return_counts=True)
    return np.isin(pair, found) & (parallels[of_branch] == 1)
