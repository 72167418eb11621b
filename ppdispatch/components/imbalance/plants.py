"""The plants that have an imbalance cost: their prices, and the distribution of their available power."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.components.component import Source
from ppdispatch.errors import InputError
from ppdispatch.grid.conditions import FORECAST, UNLIMITED, Conditions
from ppdispatch.grid.table import Table, Tables
from ppdispatch.profiles.power_curves import EXCEEDS_RATING, RATED_MW, WEATHER, Curve, plant_curve
from ppdispatch.schema import Column
from ppdispatch.uncertainty.definitions import cells, definitions, name_of
from ppdispatch.uncertainty.distributions import from_text
from ppdispatch.uncertainty.shortfall import Shortfall, shortfall_of

TABLES = ("gen", "sgen")
SHORTFALL = Column("shortfall_per_mwh", TABLES, "Price on the expected power below its schedule", low=0, format=2)
SURPLUS = Column("surplus_per_mwh", TABLES, "Price on the expected power above its schedule", low=0, format=2)

_HEAVY_TAIL = 1e6  # typical powers; a mean that reaches beyond is not known to the digits needed
_NO_POWER = 1e-9  # as a share of the rating


class Plant(NamedTuple):
    """Its available power is W = min(size * Y, cap). With a factor, the size is its forecast, and else its rating."""

    unit: int
    rating: float
    cap: float
    forecast: float  # the net's own
    has_factor: bool
    shortfall: Shortfall  # of Y
    shortfall_price: float
    surplus_price: float

    def size(self, conditions: Conditions) -> Floats:
        """By row. It is zero where the plant is out."""
        size = conditions.more[FORECAST][:, self.unit] if self.has_factor else self.rating
        size = size * conditions.in_service[:, self.unit]
        return np.where(size > _NO_POWER * self.rating, size, 0.0)

    def mean(self, size: Floats) -> Floats:
        """E[W]"""
        return size * self.shortfall.mean_below(self.cap / or_one(size))

    def expected_shortfall(self, schedule: Floats, size: Floats) -> Floats:
        """E[(schedule - W)+]"""
        return np.where(size > 0, size * self.shortfall(np.maximum(schedule, 0) / or_one(size)), schedule)


def or_one(size: Floats) -> Floats:
    """To divide by."""
    return np.where(size > 0, size, 1.0)


def read_plant(source: Source, unit: int, prices: Floats) -> Plant:
    units = source.units
    table = source.tables[units.kind[unit]]
    row = int(units.row[unit])
    if np.isinf(prices).any():
        raise InputError(f"{units.names(np.array([unit]))}: {SHORTFALL.name} and {SURPLUS.name} must be finite.")
    rating, cap, has_factor, shortfall = available_power(source.tables, table, row)
    forecast = min(units.max_p[unit], cap)
    return Plant(unit, rating, cap, forecast, has_factor, shortfall, *prices.tolist())


def available_power(tables: Tables, table: Table, row: int) -> tuple[float, float, bool, Shortfall]:
    """A plant's rating, cap, whether it has a factor, and the shortfall; see `Plant`. Else an `InputError`."""
    element = int(table.index[row])
    where = f"{table.et} {element}"
    least, most = (float(limit[row]) for limit in table.limits("min_p_mw", "max_p_mw", False))
    if not (table.flags("controllable")[row] and least >= 0 and most < UNLIMITED):
        raise InputError(f"{where}: an imbalance cost needs it controllable, with a max_p_mw and a min_p_mw >= 0.")
    rated = float(table.read(RATED_MW)[row]) if table.et in RATED_MW.tables else np.nan
    rating = most if np.isnan(rated) else rated
    cap = np.inf if np.isnan(rated) or table.flags(EXCEEDS_RATING.name)[row] else rated

    definition = _own_uncertainty(tables, table.et, element)
    variable = definition["variable"]
    curve = plant_curve(tables.net, table.et, element, variable)[0] if variable in WEATHER else None
    shortfall = _shortfall(definition["distribution"], curve, (rating or 1.0) if variable == "p_mw" else 1.0)
    if np.isinf(cap) and shortfall.greatest > _HEAVY_TAIL:
        raise InputError(f"{where}: its uncertainty has too heavy a tail for an expected surplus. Use Truncated on it.")
    return rating, cap, variable == "factor", shortfall


def _own_uncertainty(tables: Tables, et: str, element: int) -> dict[str, Any]:
    """The definition of the one that says what is available."""
    known = definitions(tables.net)
    held = [known[name] for name in map(name_of, cells(tables.net, et).get(element, ())) if name in known]
    of_power = [definition for definition in held if definition["variable"] != "price_per_mwh"]
    if not of_power:
        raise InputError(f"{et} {element}: an imbalance cost needs an uncertain power. Call create_uncertainty first.")
    if len(of_power) > 1:
        raise InputError(f"{et} {element}: an imbalance cost needs one uncertainty on its power, not {len(of_power)}.")
    return of_power[0]


@lru_cache(maxsize=256)
def _shortfall(distribution: str, curve: Curve | None, size: float) -> Shortfall:
    try:
        read = from_text(distribution)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"A distribution in net.uncertainty is damaged ({error}); create it again.") from error
    return shortfall_of(read, curve, size)
