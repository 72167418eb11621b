"""Emission curves, and their prices. Each pollutant has its own columns, `emission_<pollutant>_<coefficient>`."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ppdispatch.arguments import suggestion
from ppdispatch.arrays import Bools, Floats, Ints, row_sums
from ppdispatch.components.component import Component, Source
from ppdispatch.equations import apply, quadratic
from ppdispatch.errors import InputError
from ppdispatch.grid.system import POWERS
from ppdispatch.model.block import Block
from ppdispatch.model.costs import CostTerm, split
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.one_way import split_exactly
from ppdispatch.model.scale import Scale
from ppdispatch.points.points import Key

SOURCES = ("ext_grid", "gen", "sgen", "storage")
COEFFICIENTS = ("t_per_h", "t_per_mwh", "t_per_mw2h", "exp_t_per_h", "exp_per_mw", "life_cycle_t_per_mwh")
POLLUTANT = r"[a-z][a-z0-9.]*"
CURVE_COLUMN = re.compile(rf"emission_({POLLUTANT})_(?:{'|'.join(COEFFICIENTS)})")


def _rate(p: Any, constant: Any, linear: Any, square: Any, size: Any, growth: Any) -> Any:
    """Tonnes per hour at the power given: constant + linear * p + square * p**2 + size * exp(growth * p)"""
    return quadratic(p, constant, linear, square) + size * apply("exp", growth * p)


def _emission_term(weight: Any, p: Any, factor: Any, *curve: Any) -> tuple[Any]:
    return (weight * factor * _rate(p, *curve),)


def _polynomial_emission_term(weight: Any, p: Any, factor: Any, *curve: Any) -> tuple[Any]:
    """The same without the exponential part, which would hide from the solvers that a program is linear."""
    return (weight * factor * quadratic(p, *curve),)


def _saved_when_off(weight: Any, on: Any, factor: Any, at_zero: Any) -> tuple[Any]:
    return (weight * factor * at_zero * (on - 1),)


@dataclass(frozen=True)
class Pollutant:
    """One pollutant's curves, on the power that each unit gives. Exports and charging count as zero."""

    curve: Floats  # (5, units): the arguments of `_rate`
    life_cycle: Floats
    sign: Floats

    @property
    def sources(self) -> Ints:
        return np.flatnonzero(self.curve[:4].any(axis=0))

    @property
    def may_fall(self) -> Bools:
        """The units that may emit less as they give more."""
        _, linear, square, size, growth = self.curve
        return (linear + size * growth < 0) | (square < 0) | (size < 0)

    def given(self, p: Floats) -> Floats:
        return np.maximum(self.sign * p, 0)

    def rates(self, p: Floats, in_service: Floats | float = 1.0) -> Floats:
        """Tonnes per hour at the powers (rows, units)."""
        rates = _rate(self.given(p), *self.curve) if self.curve[3].any() else quadratic(self.given(p), *self.curve[:3])
        return rates * in_service

    def slopes(self, p: Floats) -> Floats:
        """Their derivatives by `p`, by a complex step."""
        return _rate(self.given(p) + 1e-30j, *self.curve).imag * 1e30 * self.sign * (self.sign * p > 0)

    def typical_intensity(self, scale: Scale) -> float:
        """Tonnes per MWh. A solver sees emissions in units of this times `scale.mva`."""
        rates = self.rates(np.outer([0.0, 1.0], scale.mva * self.sign))
        rises = np.abs(rates[1] - rates[0]) / scale.mva
        return float(np.median(rises[rises > 0])) if rises.any() else 1.0


def keys(name: str, pollutant: str) -> list[Key]:
    """A total's keys in a result. Without a pollutant, it is that of CO₂."""
    return [name, (name, pollutant)] if pollutant == "co2" else [(name, pollutant)]


@dataclass(frozen=True)
class Emissions(Component):
    """cost = the sum of emission_price * emission, over the pollutants"""

    title = "emissions"

    pollutants: dict[str, Pollutant]

    @classmethod
    def read(cls, source: Source) -> Self:
        units = source.units
        found: dict[str, Floats] = {}
        for et in SOURCES:
            table = source.tables[et]
            matches = (CURVE_COLUMN.fullmatch(str(column)) for column in table.frame.columns)
            for name in dict.fromkeys(match[1] for match in matches if match):
                values = np.array(
                    [table.numbers(f"emission_{name}_{coefficient}", 0.0) for coefficient in COEFFICIENTS]
                )
                table.refuse(np.isinf(values).any(axis=0), f"an emission coefficient of {name} is infinite")
                by_unit = found.setdefault(name, np.zeros((len(COEFFICIENTS), len(units))))
                by_unit[:, units.of(et)] = values[:, units.row[units.of(et)]]
        emissions = cls({name: Pollutant(values[:5], values[5], units.sign) for name, values in found.items()})
        for argument in ("emission_price", "emission_cap", "total_emission_cap"):
            for name in getattr(source.settings, argument):
                emissions.require(name, argument)
        if source.settings.objective == "emission":
            emissions.require("co2", "objective='emission'")
        if "emission" in source.settings.objectives:
            emissions.require("co2", "A front" if len(source.settings.objectives) > 1 else "The objective 'emission'")
        return emissions

    def require(self, pollutant: str, by: str) -> None:
        """Refuse what needs curves that the net lacks."""
        if pollutant not in self.pollutants:
            raise InputError(
                f"{by} needs emission curves for {pollutant!r}, and the net has none; "
                f"call set_emission.{suggestion(pollutant, self.pollutants)}"
            )

    def terms(self, block: Block, name: str) -> list[CostTerm]:
        """A pollutant's emission in the solver's unit. The second input of each term is a factor on it."""
        if (Emissions, name) not in block.built:
            pollutant = self.pollutants[name]
            at = pollutant.sources
            mva = block.scale.mva
            tonnes = pollutant.typical_intensity(block.scale) * mva
            per_unit = np.array([[1 / tonnes], [mva / tonnes], [mva**2 / tonnes], [1 / tonnes], [mva]])
            curve = block.program.constants(pollutant.curve[:, at] * per_unit)
            inputs = (_power_given(block, pollutant)[:, at], block.in_service[:, at])
            if pollutant.curve[3].any():
                terms = [CostTerm(_emission_term, (*inputs, *curve))]
            else:
                terms = [CostTerm(_polynomial_emission_term, (*inputs, *curve[:3]))]
            at_zero = pollutant.rates(np.zeros(len(pollutant.sign))) / tonnes
            at = np.flatnonzero(block.system.units.committable & (at_zero != 0))
            if len(at):
                of_off = (block.on[:, at], block.in_service[:, at], block.program.constants(at_zero[at]))
                terms.append(CostTerm(_saved_when_off, of_off))
            block.built[Emissions, name] = terms
        return block.built[Emissions, name]

    def add_costs(self, block: Block) -> None:
        for name, price in block.system.settings.emission_price.items():
            per_mwh = price * self.pollutants[name].typical_intensity(block.scale)
            block.costs += [term.times(per_mwh / block.scale.price) for term in self.terms(block, name)]

    def measure(self, measurement: Measurement) -> None:
        points = measurement.points
        points.totals["emission"] = measurement.zero
        for name, pollutant in self.pollutants.items():
            emitted = row_sums(pollutant.rates(points.p, points.in_service))
            points.totals.update(dict.fromkeys(keys("emission", name), emitted))
            if pollutant.life_cycle.any():
                life_cycle = pollutant.given(points.p) @ pollutant.life_cycle
                points.totals.update(dict.fromkeys(keys("life_cycle_emission", name), life_cycle))
        prices = measurement.system.settings.emission_price
        cost = sum((price * points.totals["emission", name] for name, price in prices.items()), measurement.zero)
        measurement.cost("emission_cost", cost)


def _power_given(block: Block, pollutant: Pollutant) -> Ints:
    """Entries (rows, units) of max(power given, 0).

    Where emissions rise with it, a cap or a price presses it down to that. Elsewhere it needs an integer.
    """
    given = block.p.copy()
    two_way = np.isin(np.arange(given.shape[1]), pollutant.sources) & _may_take_power(block)
    at = np.flatnonzero(two_way & ~pollutant.may_fall)
    given[:, at] = np.where(pollutant.sign[at] > 0, *split(block.program, block.p[:, at]))
    at = np.flatnonzero(two_way & pollutant.may_fall)
    if len(at):
        ways = split_exactly(block, at)
        given[:, at] = np.where(pollutant.sign[at] > 0, ways.forward, ways.backward)
    return given


def _may_take_power(block: Block) -> Bools:
    """The units that take power from the grid, in the block's conditions or in any others of the study."""
    system = block.system
    units = system.units
    is_plant = units.controls_p & (units.kind != "ext_grid")  # its available power is never below zero
    may_turn = system.varies("min_p") | (system.varies(*POWERS) & ~is_plant)
    goes_below_zero = (np.minimum(block.conditions.p_min, block.conditions.minimum) < 0).any(axis=0)
    return (units.sign < 0) | goes_below_zero | may_turn
