"""Which unit and which branch meets which node, as matrices that sum their powers."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.network import DEAD, Network
from ppdispatch.grid.units import Units


class Incidence:
    """Units count with their signs, so that what feeds the grid is positive. Those that are cut off do not count."""

    def __init__(self, network: Network, units: Units) -> None:
        self._network = network
        self._node = np.where(units.node == DEAD, 0, units.node)
        self._sign = np.where(units.node == DEAD, 0.0, units.sign)

    def surplus(self, by_unit: Floats, into_from_end: Floats, into_to_end: Floats) -> Floats:
        """By (points, nodes): what the units feed in, less what flows into the branches."""
        units, from_ends, to_ends = self._by_node
        return (units @ by_unit.T - from_ends @ into_from_end.T - to_ends @ into_to_end.T).T

    def branches_at(self, nodes: Ints) -> sp.csr_matrix:
        """(branches, those nodes): 1 where a branch ends."""
        _, from_ends, to_ends = self._by_node
        return sp.csr_matrix((from_ends + to_ends)[nodes].T)

    @cached_property
    def units_by_island(self) -> Floats:
        """(units, islands)"""
        island = self._network.island
        return self._sign[:, None] * (island[self._node, None] == np.arange(island.max() + 1))

    @cached_property
    def shunt_by_island(self) -> Floats:
        """The active power that each island's shunts take at 1 pu."""
        return np.asarray(np.bincount(self._network.island, self._network.shunt.real), dtype=float)

    @cached_property
    def _by_node(self) -> list[sp.csc_matrix]:
        def matrix(nodes: Ints, values: Floats) -> sp.csc_matrix:
            return sp.csc_matrix((values, nodes, np.arange(len(nodes) + 1)), shape=(self._network.size, len(nodes)))

        ones = np.ones(self._network.ends.shape[1])
        return [matrix(self._node, self._sign), *(matrix(nodes, ones) for nodes in self._network.ends)]
