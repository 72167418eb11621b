"""Caps on the expected emissions: in each step (`emission_cap`), and over the horizon (`total_emission_cap`)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.component import Component
from ppdispatch.components.emissions import Emissions, keys
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block
from ppdispatch.model.costs import CostTerm, add_terms
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.rows import Rows
from ppdispatch.model.scale import Scale
from ppdispatch.points.points import Key, Points

_NO_MULTIPLIER = 1e-7  # an interior point leaves one below this on a cap that does not bind
_ELASTICITY = 100.0  # so soft that a diagnosis names the cap, and not the limits that keep emissions up


class _Cap(NamedTuple):
    """The mean emission of each group of rows, by their shares, is at most the cap divided by `span`."""

    kind: str
    pollutant: str
    group: Ints  # by row
    share: Floats
    span: float  # 1 for a cap in t/h, and the horizon's hours for one in tonnes
    unit: float  # the t/h that are one in the solver's units


def cap_parameter(kind: str, pollutant: str) -> str:
    """The item of `conditions.more`, of (rows, 1), that takes the place of a cap in the settings."""
    return f"{kind} {pollutant}"


def price_parameter(pollutant: str) -> str:
    """The item of `conditions.more`, of (rows, 1), that `price_of_cap` reads: a cost per tonne."""
    return f"emission_shadow_price {pollutant}"


class EmissionCaps(Component):
    """The sum over the scenarios of probability * emission <= cap, in each step, or times the hours of all steps."""

    title = "an emission cap"

    def is_active(self, system: System) -> bool:
        return bool(system.settings.capped)

    def build(self, block: Block) -> None:
        program = block.program
        for cap in _caps(block.system, block.scale, block.rows):
            rows = program.constraints(-np.inf, np.zeros(cap.group.max() + 1), elasticity=_ELASTICITY)
            most = block.parameters.data(partial(_most_per_hour, block.system, len(block.rows), cap))
            program.add_linear(rows, -1 / cap.unit, most)
            add_terms(program, block.system[Emissions].terms(block, cap.pollutant), rows[cap.group], cap.share)
            block.built.setdefault(EmissionCaps, []).append((cap, rows))

    def extract(self, block: Block, z: Floats, multipliers: Floats, points: Points) -> None:
        """The shadow prices, as costs per tonne."""
        prices: dict[str, Floats] = {}
        for cap, rows in block.built[EmissionCaps]:
            scaled = multipliers[:, rows] / np.bincount(cap.group, block.rows.weight)
            price = np.where(scaled > _NO_MULTIPLIER, scaled, 0.0) * block.scale.cost / cap.unit
            prices[cap.pollutant] = prices.get(cap.pollutant, 0.0) + price[:, cap.group].ravel()
        for pollutant, price in prices.items():
            points.totals.update(dict.fromkeys(keys("emission_shadow_price", pollutant), price))

    def measure(self, measurement: Measurement) -> None:
        rows = measurement.rows
        for cap in _caps(measurement.system, measurement.scale, rows):
            emitted = measurement.points.totals["emission", cap.pollutant].reshape(-1, len(rows))
            mean = np.zeros((len(emitted), cap.group.max() + 1))
            np.add.at(mean.T, cap.group, (emitted * cap.share).T)
            excess = mean - _most_per_hour(measurement.system, len(rows), cap, measurement.conditions)[:, None]
            last_of_group = np.zeros(len(rows), dtype=bool)
            last_of_group[len(rows) - 1 - np.unique(cap.group[::-1], return_index=True)[1]] = True
            measurement.limit(
                "emission",
                [cap.pollutant],
                cap.kind,
                excess[:, cap.group].reshape(-1, 1),
                cap.unit,
                per=cap.span,
                reported_at=np.tile(last_of_group, len(emitted)),
                on_expectation=True,
            )


def _caps(system: System, scale: Scale, rows: Rows) -> Iterator[_Cap]:
    hours = system.hours
    for kind, group, share, span in (
        ("emission_cap", rows.step, rows.probability, 1.0),
        ("total_emission_cap", 0 * rows.step, rows.probability * hours[rows.step] / hours.sum(), hours.sum()),
    ):
        for name in getattr(system.settings, kind):
            unit = system[Emissions].pollutants[name].typical_intensity(scale) * scale.mva
            yield _Cap(kind, name, group, share, span, unit)


def _most_per_hour(system: System, rows_per_case: int, cap: _Cap, conditions: Conditions) -> Floats:
    """For each case."""
    stated = np.full((len(conditions), 1), getattr(system.settings, cap.kind)[cap.pollutant])
    return conditions.more.get(cap_parameter(cap.kind, cap.pollutant), stated)[::rows_per_case, 0] / cap.span


def price_of_cap(block: Block, pollutant: str) -> list[CostTerm]:
    """A cap on expected emissions cannot hold in a single scenario. Its shadow price steers each one instead."""
    emissions = block.system[Emissions]
    in_solver_units = emissions.pollutants[pollutant].typical_intensity(block.scale) / block.scale.price
    price = block.parameters.data(lambda given: given.more[price_parameter(pollutant)] * in_solver_units)
    return [
        replace(term, inputs=(term.inputs[0], price, *term.inputs[2:])) for term in emissions.terms(block, pollutant)
    ]


def shadow_prices(points: Points) -> dict[Key, Floats]:
    """Those totals of some points that are the prices of caps."""
    return {key: price for key, price in points.totals.items() if "emission_shadow_price" in (key, key[0])}
