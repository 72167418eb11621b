"""What a result says of the islands that branch outages leave. `grid/islands.py` decides which of them go dark."""

from functools import partial

import numpy as np

from ppdispatch.components.component import Component, ResultReaders
from ppdispatch.grid.conditions import REFERENCE
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.system import System
from ppdispatch.model.measurement import Measurement
from ppdispatch.points.columns import ResultColumns
from ppdispatch.points.flows import pick

# Keys of results.
ISLANDS = "formed_islands"
DARK_BUSES = "dark_buses"
ENERGISED = ("bus", "energised")


class Islands(Component):
    """It counts the energised parts beyond the first of each of the net's own islands, and the buses that are dark."""

    title = "branch outages that may part the grid"

    def is_active(self, system: System) -> bool:
        return system.may_split

    def measure(self, measurement: Measurement) -> None:
        network = measurement.system.network
        reference = measurement.conditions.more[REFERENCE]
        leads_a_part = reference == np.arange(network.size)
        parts_by_island = leads_a_part @ np.eye(network.island.max() + 1)[network.island]
        buses = network.node_of_bus[network.node_of_bus != DEAD]
        measurement.points.totals[ISLANDS] = np.maximum(parts_by_island - 1, 0).sum(axis=1)
        measurement.points.totals[DARK_BUSES] = (reference[:, buses] == DEAD).sum(axis=1).astype(float)

    def result_columns(self, columns: ResultColumns) -> ResultReaders:
        if not self.is_active(columns.system):
            return {}
        is_energised = (columns.points.vm > 0).astype(float)
        return {ENERGISED: partial(pick, is_energised, columns.system.network.node_of_bus, 0.0)}
