"""What may differ between scenarios and time steps: the units' power ranges and prices, a row for each."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.limits import tightest
from ppdispatch.grid.system import System

UNLIMITED = 1e8  # converters write 1e9 MW for "no limit"
POWERS = ("p", "q", "min_p", "factor")  # the changes that vary a power, or one of its limits
_BY_ROW = ("p_min", "p_max", "q_min", "q_max", "price", "spread", "running", "minimum", "available")


@dataclass(frozen=True)
class Variation:
    """By unit: what the inputs change, in any row. A model that is built once must allow for all of it."""

    power: Bools  # the power, or one of its limits
    minimum: Bools

    def __or__(self, other: "Variation") -> "Variation":
        return Variation(self.power | other.power, self.minimum | other.minimum)


@dataclass(frozen=True)
class Conditions:
    """Arrays of (rows, units), and three of (units,). A unit whose power is given has equal bounds."""

    p_min: Floats  # the tightest of all limits that hold within the row
    p_max: Floats
    q_min: Floats
    q_max: Floats
    price: Floats
    spread: Floats  # the price less what exports earn
    running: Floats  # 0 in an outage
    minimum: Floats  # min_p_mw, or what takes its place
    available: Floats  # max_p_mw, or what takes its place
    movable: Bools  # P is a decision in at least one row
    fixed: Bools  # P is never the dispatch's to choose, not even a day ahead
    varied: Variation

    def __len__(self) -> int:
        return len(self.p_min)

    def __getitem__(self, rows: Any) -> "Conditions":
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_ROW})

    def holding(self, units: Ints, power: Floats | float) -> "Conditions":
        """These conditions with some units held at the given power, whatever their limits."""
        p_min, p_max = self.p_min.copy(), self.p_max.copy()
        p_min[:, units] = p_max[:, units] = power
        movable = self.movable.copy()
        movable[units] = False
        return replace(self, p_min=p_min, p_max=p_max, movable=movable)


@dataclass(frozen=True)
class Change:
    """Values (rows, units) that take the place of one of the net's own."""

    what: str  # "p", "q", "min_p", "price", "sell", "running", or "factor", which multiplies
    units: Ints
    values: Floats
    key: str = ""  # where they came from

    def of(self, chosen: Bools) -> "Change":
        """The same for some of its units."""
        return replace(self, units=self.units[chosen], values=self.values[:, chosen])


class Inputs:
    """Checked scenario or profile values. Conditions are made of them a few rows at a time, to save memory."""

    def __init__(
        self, system: System, changes: list[Change] | None = None, rows: int = 1, also: Variation | None = None
    ) -> None:
        """`also` is what other inputs vary, where one model serves both."""
        self.changes = sorted(changes or [], key=lambda change: change.what == "factor")
        self.rows = rows
        self.system = system
        self._own = self._range("min_p_mw", "max_p_mw")
        self._by_charge = self._range("min_e_mwh", "max_soc_percent")
        self._by_ramp = self._range("ramp_down_mw_per_h", "ramp_up_mw_per_h")
        self._q = tightest(system.limits, "q", len(system.units))
        self.varied = Variation(self.changed(*POWERS), self.changed("min_p"))
        if also is not None:
            self.varied |= also
        self._physical_range = _physical_range(system, self.varying)
        self._has_ramps = bool(np.isfinite(self._by_ramp).any())
        has_range = self._own[0] != self._own[1]
        self.fixed = ~(system.units.controls_p & (has_range | self.varied.power))
        # A unit that its ramp keeps from its one power is a variable too, so that a diagnosis can name the ramp.
        self.movable = ~self.fixed | (system.units.controls_p & (self._first_reach() < self._own[0]))

    def __len__(self) -> int:
        return self.rows

    @property
    def varying(self) -> Bools:
        """The units whose power, or whose limits, the inputs change."""
        return self.varied.power

    def changed(self, *kinds: str) -> Bools:
        """The units that have a change of one of these kinds."""
        found = np.zeros(len(self.system.units), dtype=bool)
        for change in self.changes:
            found[change.units] |= change.what in kinds
        return found

    def take(self, rows: Any) -> "Inputs":
        values = [change.values[rows] for change in self.changes]
        return self.having(values, len(values[0] if values else np.arange(self.rows)[rows]))

    def having(self, values: list[Floats], rows: int) -> "Inputs":
        """The same changes with other values."""
        other = copy(self)
        other.changes = [replace(change, values=own) for change, own in zip(self.changes, values, strict=False)]
        other.rows = rows
        return other

    def own(self, what: str) -> Floats:
        """The net's own values of what a change may replace."""
        return self._values([], 1)[what][0]

    def stated(self, what: str) -> Floats:
        """The same in each row, as the changes leave them, before anything is clipped."""
        return self._values(self.changes, self.rows)[what]

    def factors(self) -> Floats:
        """The product of the factors on each unit, in each row."""
        product = np.ones((self.rows, len(self.system.units)))
        for change in self.changes:
            if change.what == "factor":
                product[:, change.units] *= np.maximum(change.values, 0)
        return product

    def forecast(self) -> Conditions:
        """The net's own values, as one row."""
        return self._conditions([], 1)

    def conditions(self) -> Conditions:
        return self._conditions(self.changes, self.rows)

    def clipped(self) -> Ints:
        """For each unit, the number of rows that ask for what cannot be: less than nothing, or over its rating."""
        count = np.zeros(len(self.movable), dtype=np.int64)
        for first in range(0, self.rows if self.changes else 0, 1024):
            part = self.take(slice(first, first + 1024))
            p = part.stated("p")
            wrong = ~np.isclose(self.physical(p), p, rtol=1e-12, atol=1e-9)
            for change in part.changes:
                wrong[:, change.units] |= (change.values < 0) & (change.what == "factor")
            count += wrong.sum(axis=0)
        return count

    def physical(self, p: Floats, at: Ints | slice = slice(None)) -> Floats:
        """A plant gives no less than nothing and no more than its rating. `p` is (..., the units `at`)."""
        least, most = self._physical_range
        return np.minimum(np.maximum(p, least[at]), most[at])

    def _range(self, *columns: str) -> tuple[Floats, Floats]:
        """The bounds on each unit's power that these columns set within one step."""
        limits = [limit for limit in self.system.limits if limit.column in columns]
        return tightest(limits, "p", len(self.system.units))

    def _first_reach(self) -> Floats:
        """The highest power to which each unit can ramp in the first step."""
        fastest_rise = self.system.bounds("ramp")[1]
        return np.fmin(self._by_ramp[1], self.system.previous + fastest_rise * self.system.hours[0])

    def _values(self, changes: list[Change], rows: int) -> dict[str, Floats]:
        units = self.system.units
        base = {
            "p": np.where(units.controls_p, self._own[1], units.p),
            "q": units.q,
            "min_p": self._own[0],
            "price": self.system.costs.p.polynomial[1],
            "sell": self.system.costs.sell_price,
            "running": np.ones(len(units)),
        }
        values = {name: row[None].repeat(rows, axis=0) for name, row in base.items()}
        for change in changes:
            if change.what == "factor":
                factor = np.maximum(change.values, 0)
                values["p"][:, change.units] = scaled(values["p"][:, change.units], factor)
                values["q"][:, change.units] *= factor
            else:
                values[change.what][:, change.units] = change.values
        return values

    def _conditions(self, changes: list[Change], rows: int) -> Conditions:
        units, values = self.system.units, self._values(changes, rows)
        available = self.physical(values["p"])
        minimum = np.where(units.controls_p, np.minimum(values["min_p"], available), available)
        lower = np.maximum(minimum, self._by_charge[0])
        upper = np.minimum(available, self._by_charge[1])
        if self._has_ramps:
            lower, upper = within_ramps(lower, upper, *self._by_ramp)
        q_min = np.where(units.controls_q, self._q[0], values["q"])
        q_max = np.where(units.controls_q, self._q[1], values["q"])
        bounds = [_without_placeholders(bound) for bound in (lower, upper, q_min, q_max)]
        running = values["running"]
        if not running.all():
            *bounds, minimum, available = (np.where(running, power, 0.0) for power in (*bounds, minimum, available))
        p_min, p_max, q_min, q_max = bounds
        spread = values["price"] + self.system.costs.export_slope - values["sell"]
        spread[np.isnan(spread)] = 0.0
        return Conditions(
            p_min=p_min,
            p_max=p_max,
            q_min=q_min,
            q_max=q_max,
            price=values["price"],
            spread=spread,
            running=running,
            minimum=minimum,
            available=available,
            movable=self.movable,
            fixed=self.fixed,
            varied=self.varied,
        )


def _physical_range(system: System, varying: Bools) -> tuple[Floats, Floats]:
    units = system.units
    plant = varying & (units.sign > 0) & (units.kind != "ext_grid")
    return np.where(plant & units.controls_p, 0.0, -np.inf), np.where(plant, np.fmin(system.rated, np.inf), np.inf)


def scaled(power: Floats, factor: Floats) -> Floats:
    """A power times a factor. No limit stays no limit, unless the factor is zero."""
    if power.max(initial=0) < UNLIMITED:
        return power * factor
    return np.where(power < UNLIMITED, np.minimum(power, UNLIMITED) * factor, np.where(factor > 0, power, 0.0))


def within_ramps(lower: Floats, upper: Floats, floor: Floats | float, ceiling: Floats | float) -> tuple[Floats, Floats]:
    """The part of a unit's range that it can reach, where its ramps allow from `floor` to `ceiling`.

    A ramp never forces it above what is available, nor below a minimum of zero or less. A minimum above zero that is
    out of reach leaves the range empty.
    """
    reachable_lower = np.maximum(lower, np.minimum(floor, upper))
    reachable_upper = np.minimum(upper, np.maximum(ceiling, np.minimum(lower, 0)))
    return reachable_lower, reachable_upper


def _without_placeholders(bound: Floats) -> Floats:
    return np.where(np.abs(bound) < UNLIMITED, bound, np.copysign(np.inf, bound))
