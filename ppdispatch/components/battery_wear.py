"""What it costs to cycle a battery: wear_cost_per_mwh * weight(charge) * |p|."""

import json
from dataclasses import dataclass
from typing import Self

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.component import Component, Source
from ppdispatch.components.storage import ENERGY, Storage
from ppdispatch.errors import InputError
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block
from ppdispatch.model.costs import priced_part, split
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.rows import before
from ppdispatch.schema import Column

WEAR_COST = Column("wear_cost_per_mwh", ("storage",), "Cost of each MWh that it takes or gives", default=0, low=0)
WEAR_WEIGHTS = Column("wear_weights", ("storage",), "Factors on that cost by charge, as `[[percent, factor], ...]`")


@dataclass(frozen=True)
class BatteryWear(Component):
    """The optimisation holds the weight at the charge with which it starts; the result has each step's own."""

    title = "a battery's wear"
    columns = (WEAR_COST, WEAR_WEIGHTS)

    unit: Ints
    cost: Floats
    weights: list[Floats | None]  # (2, points): state of charge in percent, and factor

    @classmethod
    def read(cls, source: Source) -> Self:
        table = source.tables["storage"]
        unit = source.units.of("storage")
        rows = source.units.row[unit]
        texts = table.words(WEAR_WEIGHTS.name)
        weights = [_read_weights(texts[row], table.index[row]) for row in rows]
        has_no_charge = np.isnan(table.numbers("soc_percent", np.nan) * table.numbers("max_e_mwh", np.nan))
        table.refuse((texts != "") & has_no_charge, "wear_weights needs soc_percent and max_e_mwh")
        return cls(unit, table.read(WEAR_COST)[rows], weights)

    def is_active(self, system: System) -> bool:
        return bool(self.cost.any())

    def links_steps(self, system: System, decided: Bools) -> str:
        weighted = self.unit[[weights is not None for weights in self.weights]]
        return f"{system.units.names(weighted)}, by its wear weights" if len(weighted) else ""

    def _price(self, capacity: Floats, energy: Floats) -> Floats:
        """Per MWh, at the charge `energy` (..., batteries)."""
        price = self.cost + np.zeros(energy.shape)
        for k, weights in enumerate(self.weights):
            if weights is not None:
                price[..., k] *= np.interp(100 * energy[..., k] / capacity[k], *weights)
        return price

    def add_costs(self, block: Block) -> None:
        at = np.flatnonzero(self.cost)
        capacity = block.system[Storage].capacity
        typical = block.scale.price
        price = block.parameters.data(
            lambda given: self._price(capacity, given.state[ENERGY])[at] / typical, of_state=True
        )
        for part in split(block.program, block.p[:, self.unit[at]]):
            block.costs += priced_part(price, part)

    def measure(self, measurement: Measurement) -> None:
        capacity = measurement.system[Storage].capacity
        start = measurement.conditions.state[ENERGY]
        throughput = np.abs(measurement.points.p[:, self.unit])
        after = measurement.rows.by_step(measurement.points.by_unit["energy"][:, self.unit])
        price = self._price(capacity, before(start, after).reshape(throughput.shape))
        measurement.cost(
            "wear_cost", (price * throughput).sum(axis=1), optimised=throughput @ self._price(capacity, start)
        )
        measurement.cost("switching_cost", measurement.zero)  # a result has both keys, or neither


def _read_weights(text: str, index: int) -> Floats | None:
    if not text:
        return None
    try:
        soc, factor = np.array(sorted(json.loads(text)), dtype=float).T
        if (factor >= 0).all() and np.isfinite([soc, factor]).all():
            return np.array([soc, factor])
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"storage {index}: wear_weights must be JSON such as [[30, 1.5], [100, 0.6]], with no factor below 0."
    )
