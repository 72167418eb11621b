"""How units share what a power flow leaves open: the imbalance of P, and the Q at a node whose voltage is held."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError
from ppdispatch.grid.controls import Controls
from ppdispatch.grid.system import System
from ppdispatch.solve.power_flow.cases import Shares

_NO_Q_LIMIT = 1e9  # Mvar; `pp.runpp` takes this for a limit that is not given


@dataclass(frozen=True)
class Balancing:
    """The `units` that take up the imbalance, each by its `weight` among those that have the same `reference` node.

    If it `is_distributed`, an island has one reference. Otherwise each slack's node is one, and holds its angle.
    If it `forms_islands`, those units keep a part of the grid energised that outages leave without a slack.
    """

    units: Ints
    weight: Floats
    reference: Ints
    is_distributed: bool
    forms_islands: bool = False

    @staticmethod
    def by_slacks(system: System, controls: Controls) -> "Balancing":
        """As in `pp.runpp`, slacks at one bus share by their `slack_weight`; on DC they share evenly."""
        units = np.flatnonzero(controls.is_slack)
        weight = controls.slack_weight[units] if system.grid == "ac" else np.ones(len(units))
        return Balancing(units, weight, system.units.node[units], is_distributed=False)

    @staticmethod
    def by_column(system: System, weight: Floats, column: str) -> "Balancing":
        """`weight` is by unit, and comes from the net's `column`."""
        return Balancing.by_weights(system, weight, f"give a gen or an ext_grid in service a {column} above 0")

    @staticmethod
    def by_weights(system: System, weight: Floats, mend: str) -> "Balancing":
        """`weight` is by unit. `mend` says what the user can do if an island has none."""
        network = system.network
        units = np.flatnonzero((weight != 0) & ~system.cut_off)
        island = network.island[system.units.node[units]]
        lacking = np.bincount(island, weight[units], network.island.max() + 1) <= 0
        if lacking.any():
            bus = system.catalogue.index["bus"][np.isin(network.node_of_bus, network.reference[lacking])][0]
            where = f" in the island of bus {bus}" if len(lacking) > 1 else ""
            raise InputError(f"No unit may respond{where}: {mend}.")
        return Balancing(units, weight[units], network.reference[island], is_distributed=True)

    def shares(self, system: System) -> Shares:
        return Shares(system.units.node[self.units], self.reference)

    def weights(self, in_service: Floats) -> tuple[Floats, Bools]:
        """The weights (rows, those units) of the units in service, and the slacks that give up their set-points.

        The latter are slacks without any weight, which share their bus's whole power evenly.
        """
        running = in_service[:, self.units]
        weight = self.weight * running
        if self.is_distributed:
            return weight, np.zeros(weight.shape, dtype=bool)
        has_none = _total_at_node(weight, self.reference) <= 0
        return np.where(has_none, running, weight), has_none


class ReactiveSharing:
    """The units that hold a node's voltage stand at the same share of their ranges, as in `pp.runpp`.

    Arrays are (rows, those units), in Mvar fed in. An ext_grid counts as having no range.
    """

    def __init__(self, system: System, controls: Controls) -> None:
        self._count = len(system.units)
        self.units = controls.holders
        self.node = system.units.node[self.units]
        self.sign = system.units.sign[self.units]
        least, most = np.sort(self.sign * controls.q_range[:, self.units], axis=0)
        is_grid = system.units.kind[self.units] == "ext_grid"
        self._least = np.where(is_grid, 0.0, np.maximum(least, -_NO_Q_LIMIT))
        self._most = np.where(is_grid, 0.0, np.minimum(most, _NO_Q_LIMIT))
        self._is_slack = controls.is_slack[self.units]
        self._at_slack = np.isin(self.node, self.node[self._is_slack])
        self._is_alone = np.bincount(self.node)[self.node] == 1

    def range_of_nodes(self, running: Bools) -> tuple[Floats, Floats]:
        """What all at each unit's node can give together. Beside a slack that runs, there is no limit."""
        has_slack = _total_at_node(running * self._is_slack, self.node) > 0
        least = _total_at_node(running * self._least, self.node)
        most = _total_at_node(running * self._most, self.node)
        return np.where(has_slack, -np.inf, least), np.where(has_slack, np.inf, most)

    @cached_property
    def by_plan(self) -> sp.csr_matrix:
        """(all units, all units): how the Q of each in a power flow changes with those of a plan, while all run.

        A plan may split a node's Q in any way, but only their sum reaches the power flow.
        """
        part = self._part(np.ones((1, len(self.units)), dtype=bool))[0]
        one, other = np.nonzero(self.node[:, None] == self.node)
        entries = (self.sign[one] * part[one] * self.sign[other], (self.units[one], self.units[other]))
        keeps_own = ~np.isin(np.arange(self._count), self.units)
        return sp.csr_matrix(entries, shape=(self._count, self._count)) + sp.diags(keeps_own.astype(float))

    def split(self, of_node: Floats, running: Bools, *, within_limits: bool) -> Floats:
        """Each unit's Q, given that of its node. `within_limits`, a slack takes what the others at its bus cannot."""
        if self._is_alone.all():
            return of_node * running
        q = self._by_range(of_node, running)
        if not within_limits:
            return q
        limited = np.clip(q, self._least, self._most)
        is_held = running & self._at_slack & ~self._is_slack & (limited != q)
        rest = of_node - _total_at_node(limited * is_held, self.node)
        return np.where(is_held, limited, self._by_range(rest, running & ~is_held))

    def _by_range(self, of_node: Floats, running: Bools) -> Floats:
        """q = middle + part * (the node's Q - the sum of the middles)"""
        has_range = _total_at_node(running * (self._most - self._least), self.node) > 0
        has_company = _total_at_node(running, self.node) > 1
        middle = (self._least + self._most) / 2 * (running & has_range & has_company)
        return middle + self._part(running) * (of_node - _total_at_node(middle, self.node))

    def _part(self, running: Bools) -> Floats:
        """By the units' ranges or, where none has any, evenly."""
        width = running * (self._most - self._least)
        width = np.where(_total_at_node(width, self.node) > 0, width, running)
        total = _total_at_node(width, self.node)
        return width / np.where(total > 0, total, 1.0)


def _total_at_node(values: np.ndarray, node: Ints) -> Floats:
    """For (rows, units): the sum over all units at the same node as each."""
    nodes, group = np.unique(node, return_inverse=True)
    if len(nodes) == len(node):
        return values.astype(float)
    sums = sp.csr_matrix((np.ones(len(node)), (group, np.arange(len(node)))))
    return (sums @ values.T.astype(float))[group].T
