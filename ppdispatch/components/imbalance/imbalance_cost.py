"""The component."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.component import Component, Source
from ppdispatch.components.imbalance.plants import SHORTFALL, SURPLUS, Plant, or_one, read_plant
from ppdispatch.components.reserves.operating_reserves import Reserves
from ppdispatch.components.vpp import VirtualPowerPlants
from ppdispatch.errors import InputError
from ppdispatch.grid.system import System
from ppdispatch.grid.units import Units
from ppdispatch.model.block import Block
from ppdispatch.model.costs import CostTerm, bilinear, linear
from ppdispatch.model.measurement import Measurement
from ppdispatch.uncertainty.shortfall import Shortfall


@dataclass(frozen=True)
class _SmoothShortfall:
    """size * smooth(schedule / size), as a formula. Its inputs are a weight, the schedule, the size and its inverse."""

    of: Shortfall
    is_convex = True  # also where it is straight

    def __call__(self, weight: Any, schedule: Any, size: Any, inverse: Any) -> tuple[Any]:
        smooth = self.of.smooth
        y = schedule * inverse
        has_reached = [1.0, *((knot <= y) * 1.0 for knot in smooth.x[1:-1].tolist()), 0.0]
        is_in_piece = [here - there for here, there in zip(has_reached[:-1], has_reached[1:], strict=True)]

        def of_piece(values: Floats) -> Any:
            return sum(value * is_in for value, is_in in zip(values.tolist(), is_in_piece, strict=True))

        offset = y - of_piece(smooth.x[:-1])
        value = 0.0
        for coefficients in smooth.c:
            value = value * offset + of_piece(coefficients)
        return (weight * size * value,)


@dataclass(frozen=True)
class Imbalance(Component):
    """cost = shortfall_per_mwh * E[(s - W)+] + surplus_per_mwh * E[(W - s)+], for a schedule s up to the rating

    The second expectation follows from the first: E[(W - s)+] = E[(s - W)+] + E[W] - s.
    """

    title = "an imbalance cost"
    columns = (SHORTFALL, SURPLUS)

    plants: tuple[Plant, ...]

    @classmethod
    def read(cls, source: Source) -> Self:
        units = source.units
        prices = np.array([units.column(source.tables, column) for column in cls.columns])
        at = np.flatnonzero(~np.isnan(prices).all(axis=0)).tolist()
        return cls(tuple(read_plant(source, unit, np.nan_to_num(prices[:, unit])) for unit in at))

    @property
    def unit(self) -> Ints:
        return np.array([plant.unit for plant in self.plants], dtype=np.int64)

    def is_active(self, system: System) -> bool:
        return len(self.plants) > 0

    def limit_units(self, units: Units) -> Units:
        max_p = units.max_p.copy()
        forecast = units.forecast.copy()
        for plant in self.plants:
            max_p[plant.unit] = plant.rating
            forecast[plant.unit] = plant.forecast
        return replace(units, max_p=max_p, forecast=forecast)

    def check_what_varies(self, system: System) -> None:
        settings = system.settings
        names = system.units.names
        varies = system.varies("p", "factor")[self.unit]
        if varies.any() and (settings.has_scenarios or settings.is_rolling or settings.is_power_flow):
            raise InputError(
                f"{names(self.unit[varies])} has an imbalance cost, which is an expectation over its available power, "
                f"and this study takes that power case by case. Clear its {SHORTFALL.name} and {SURPLUS.name}."
            )
        has_no_forecast = varies & ~np.array([plant.has_factor for plant in self.plants])
        if has_no_forecast.any():
            raise InputError(
                f"{names(self.unit[has_no_forecast])} has an imbalance cost, so its uncertainty and no profile says "
                "what is available. For a forecast by step, give it an uncertainty with variable='factor'."
            )

    def build(self, block: Block) -> None:
        offering = np.concatenate([self.unit[:0], *(product.units for product in block.system[Reserves].products)])
        sellers = np.intersect1d(self.unit, np.append(offering, block.system[VirtualPowerPlants].seller))
        if len(sellers):
            raise InputError(
                f"{block.system.units.names(sellers)} has an imbalance cost, so no firm power to offer as a reserve."
            )

    def add_costs(self, block: Block) -> None:
        """cost = (shortfall price + surplus price) * E[(s - W)+] + surplus price * (E[W] - s)"""
        for plant in self.plants:
            both_prices = (plant.shortfall_price + plant.surplus_price) / block.scale.price
            block.costs += [term.times(both_prices) for term in _shortfall_terms(block, plant)]
            surplus_price = plant.surplus_price / block.scale.price
            block.costs.append(CostTerm(linear, (_by_size(block, plant, plant.mean),), surplus_price / block.scale.mva))
            block.costs.append(CostTerm(linear, (block.p[:, [plant.unit]],), -surplus_price))

    def measure(self, measurement: Measurement) -> None:
        for plant in self.plants:
            schedule = measurement.points.p[:, plant.unit]
            size = plant.size(measurement.conditions)
            shortfall = plant.expected_shortfall(schedule, size)
            surplus = shortfall + plant.mean(size) - schedule
            measurement.cost("imbalance_cost", plant.shortfall_price * shortfall + plant.surplus_price * surplus)


def _by_size(block: Block, plant: Plant, function: Any) -> Ints:
    """Data (rows, 1) that follows from the plant's size."""
    return block.parameters.data(lambda given: function(plant.size(given))[:, None])


def _shortfall_terms(block: Block, plant: Plant) -> list[CostTerm]:
    """E[(s - W)+]: its smooth part, s itself where there is no power, and for each point mass, mass * below.

    below >= s - size * value, and below >= 0
    """
    program = block.program
    mva = block.scale.mva
    schedule = block.p[:, [plant.unit]]
    size = _by_size(block, plant, lambda mw: mw / mva)
    has_power = _by_size(block, plant, lambda mw: (mw > 0) * 1.0)
    terms = [CostTerm(bilinear, (_by_size(block, plant, lambda mw: (mw == 0) * 1.0), schedule))]
    if plant.shortfall.smooth.c.any():
        inverse = _by_size(block, plant, lambda mw: mva / or_one(mw))
        terms.append(CostTerm(_SmoothShortfall(plant.shortfall), (schedule, size, inverse)))
    values = plant.shortfall.values
    if len(values):
        below = program.variables(np.zeros((len(schedule), len(values))), np.inf)
        rows = program.constraints(np.zeros(below.shape), np.inf)
        program.add_linear(rows, 1.0, below)
        program.add(bilinear, (program.constants(-1.0), has_power, schedule), (rows,))
        program.add_linear(rows, values, size)
        terms.append(CostTerm(linear, (below,), plant.shortfall.masses))
    return terms
