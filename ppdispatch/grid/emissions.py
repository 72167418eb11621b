"""Emission curves as arrays by unit."""

import re
from dataclasses import dataclass

import numpy as np

from ppdispatch.arguments import suggestion
from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.elements.emission import COEFFICIENTS, POLLUTANT, SOURCES
from ppdispatch.equations import emission_rate
from ppdispatch.errors import InputError
from ppdispatch.grid.points import Key
from ppdispatch.grid.settings import Settings
from ppdispatch.grid.table import Tables
from ppdispatch.grid.units import Units

_COLUMN = re.compile(rf"emission_({POLLUTANT})_(?:{'|'.join(COEFFICIENTS)})")


@dataclass(frozen=True)
class Emissions:
    """One pollutant's curves, on the power that each unit gives."""

    curve: Floats  # (5, units): the arguments of `emission_rate`
    life_cycle: Floats
    sign: Floats

    @property
    def sources(self) -> Ints:
        return np.flatnonzero(self.curve[:4].any(axis=0))

    @property
    def may_fall(self) -> Bools:
        """The units that may emit less as they give more."""
        _, linear, square, size, rate = self.curve
        return (linear + size * rate < 0) | (square < 0) | (size < 0)

    def given(self, p: Floats) -> Floats:
        return np.maximum(self.sign * p, 0)

    def rates(self, p: Floats, running: Floats | float = 1.0) -> Floats:
        """Tonnes per hour at the powers (rows, units)."""
        return emission_rate(self.given(p), *self.curve) * running

    def slopes(self, p: Floats) -> Floats:
        """Their derivatives by `p`, by a complex step."""
        return emission_rate(self.given(p) + 1e-30j, *self.curve).imag * 1e30 * self.sign * (self.sign * p > 0)


def keys(name: str, pollutant: str) -> list[Key]:
    """A total's keys in a result. Without a pollutant, it is that of CO₂."""
    return [name, (name, pollutant)] if pollutant == "co2" else [(name, pollutant)]


def read_emissions(tables: Tables, units: Units, settings: Settings) -> dict[str, Emissions]:
    found: dict[str, Floats] = {}
    for et in SOURCES:
        table, at = tables[et], units.of(et)
        for pollutant in dict.fromkeys(
            match[1] for name in table.frame.columns if (match := _COLUMN.fullmatch(str(name)))
        ):
            values = np.array([table.numbers(f"emission_{pollutant}_{name}", 0.0) for name in COEFFICIENTS])
            table.refuse(np.isinf(values).any(axis=0), f"an emission coefficient of {pollutant} is infinite")
            found.setdefault(pollutant, np.zeros((len(COEFFICIENTS), len(units))))[:, at] = values[:, units.row[at]]
    emissions = {pollutant: Emissions(values[:5], values[5], units.sign) for pollutant, values in found.items()}
    for name in ("emission_price", "emission_cap", "total_emission_cap"):
        for pollutant in getattr(settings, name):
            require(emissions, pollutant, name)
    if settings.objective == "emission":
        require(emissions, "co2", "objective='emission'")
    return emissions


def require(emissions: dict[str, Emissions], pollutant: str, by: str) -> None:
    if pollutant not in emissions:
        raise InputError(
            f"{by} needs emission curves for {pollutant!r}, and the net has none; "
            f"call set_emission.{suggestion(pollutant, emissions)}"
        )
