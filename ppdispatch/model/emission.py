"""Emissions in a program: as charges, and under caps."""

from typing import Any

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.equations import emission_rate
from ppdispatch.grid.emissions import Emissions, keys
from ppdispatch.grid.points import Key
from ppdispatch.grid.system import System
from ppdispatch.model.costs import Charge, charge
from ppdispatch.model.program import Program
from ppdispatch.model.scale import Scale

_SLACK = 1e-7  # an interior point leaves a multiplier below this on a cap that does not bind
_CAP_GIVE = 100.0  # so soft that a diagnosis names the cap, and not the limits that keep emissions up


def _emission_charge(weight: Any, p: Any, factor: Any, *curve: Any) -> tuple[Any]:
    return (weight * factor * emission_rate(p, *curve),)


def typical_intensity(emissions: Emissions, scale: Scale) -> float:
    """Tonnes per MWh: the unit in which a solver sees a pollutant."""
    rates = emissions.rates(np.outer([0.0, 1.0], scale.mva * emissions.sign))
    rises = np.abs(rates[1] - rates[0]) / scale.mva
    return float(np.median(rises[rises > 0])) if rises.any() else 1.0


def emission_charge(program: Program, emissions: Emissions, scale: Scale, given: Ints, factor: Ints) -> Charge:
    """The emissions of the sources at `given` (rows, sources), times the entries `factor`, in the solver's unit."""
    tonnes = typical_intensity(emissions, scale) * scale.mva
    per_unit = np.array([1 / tonnes, scale.mva / tonnes, scale.mva**2 / tonnes, 1 / tonnes, scale.mva])[:, None]
    return Charge(
        _emission_charge, (given, factor, *program.constants(emissions.curve[:, emissions.sources] * per_unit))
    )


class Caps:
    """Caps on the expected emissions in each step and over the horizon. Each cap is an entry of `z`."""

    def __init__(
        self,
        program: Program,
        system: System,
        scale: Scale,
        charges: dict[str, Charge],
        step: Ints,
        weight: Floats | float,
    ) -> None:
        """`step` and `weight` are those of each operating point."""
        self._system, self._scale, settings, hours = system, scale, system.settings, system.hours
        self.tonnes = {name: typical_intensity(system.emissions[name], scale) * scale.mva for name in settings.capped}
        self.rows: dict[tuple[str, str], Ints] = {}
        self.entries: dict[tuple[str, str], Ints] = {}
        for kind, count, into, share, span in (
            ("emission_cap", len(hours), step, weight, 1.0),
            ("total_emission_cap", 1, 0 * step, weight * hours[step] / hours.sum(), hours.sum()),
        ):
            for name, cap in getattr(settings, kind).items():
                self.rows[kind, name] = rows = program.constraints(-np.inf, np.zeros(count), give=_CAP_GIVE)
                self.entries[kind, name] = program.constants(cap / span / self.tonnes[name])
                program.add_linear(rows, -1.0, self.entries[kind, name])
                charge(program, [charges[name]], rows[into], share)

    def shadow_prices(self, multipliers: Floats, size: float = 1.0) -> dict[Key, Floats]:
        """Cost per tonne, by solution and step. `size` is the weight of a whole average step in the objective."""
        hours = self._system.hours
        found: dict[str, Floats] = {}
        for (kind, name), rows in self.rows.items():
            weight = size * (hours / hours.mean() if kind == "emission_cap" else np.full(len(hours), len(hours)))
            scaled = np.atleast_2d(multipliers)[:, rows] / weight
            price = np.where(scaled > _SLACK, scaled, 0.0) * self._scale.cost / self.tonnes[name]
            found[name] = found.get(name, 0.0) + price.ravel()
        return {key: price for name, price in found.items() for key in keys("emission_shadow_price", name)}

    def broken(self, emitted: dict[Key, Floats]) -> list[tuple]:
        """(step, et, element, limit, excess), given the expected tonnes per hour in each step."""
        found, hours = [], self._system.hours
        for kind, name in self.rows:
            cap, rates = getattr(self._system.settings, kind)[name], emitted["emission", name]
            excess = rates - cap if kind == "emission_cap" else np.append(0 * hours[1:], rates @ hours - cap)
            found += [
                (k, "emission", name, kind, excess[k] * 1.00001)
                for k in np.flatnonzero(excess > 1e-7 * self.tonnes[name])
            ]
        return found
