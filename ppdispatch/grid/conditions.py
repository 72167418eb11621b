"""What may differ between scenarios and time steps: the units' power ranges and prices, a row for each."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.limits import tightest
from ppdispatch.grid.system import System

_UNLIMITED = 1e8  # converters write 1e9 MW for "no limit"


@dataclass(frozen=True)
class Conditions:
    """Arrays of (rows, units). A unit whose power is given has equal bounds."""

    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    price: Floats
    spread: Floats  # the price less what exports earn
    running: Floats  # 0 in an outage
    available: Floats  # max_p_mw, or what takes its place
    movable: Bools  # (units,): P is a decision in at least one row

    def __len__(self) -> int:
        return len(self.p_min)

    def __getitem__(self, rows: Any) -> "Conditions":
        return replace(self, **{name: values[rows] for name, values in vars(self).items() if name != "movable"})

    def holding(self, units: Ints, schedule: Floats | float) -> "Conditions":
        """These conditions with some units held at their schedule, or at what is available if that is less."""
        p_min, p_max, movable = self.p_min.copy(), self.p_max.copy(), self.movable.copy()
        p_min[:, units] = p_max[:, units] = np.minimum(schedule, self.available[:, units])
        movable[units] = False
        return replace(self, p_min=p_min, p_max=p_max, movable=movable)


@dataclass(frozen=True)
class Change:
    """Values (rows, units) that take the place of one of the net's own."""

    what: str  # "p", "q", "min_p", "price", "sell", "running", or "factor", which multiplies
    units: Ints
    values: Floats
    key: str = ""  # where they came from


class Inputs:
    """Checked scenario or profile values. Conditions are made of them a few rows at a time, to save memory."""

    def __init__(self, system: System, changes: list[Change] | None = None, rows: int = 1) -> None:
        self.changes = sorted(changes or [], key=lambda change: change.what == "factor")
        self.rows = rows
        self.system = system
        units, size = system.units, len(system.units)
        own = [limit for limit in system.limits if limit.column in ("min_p_mw", "max_p_mw")]
        self._own = tightest(own, "p", size)
        self._other = tightest([limit for limit in system.limits if not any(limit is o for o in own)], "p", size)
        self._q = tightest(system.limits, "q", size)
        self.varying = np.zeros(size, dtype=bool)  # units whose power, or whose limits, the inputs change
        for change in self.changes:
            self.varying[change.units] |= change.what not in ("price", "sell", "running")
        self.movable = units.controls_p & (self.varying | (self._own[0] != self._own[1]))

    def __len__(self) -> int:
        return self.rows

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
        return self._changed([], 1)[what][0]

    def then(self, other: "Inputs") -> "Inputs":
        """These inputs, and after them others with the same rows. Those override, or multiply if they are factors."""
        return Inputs(other.system, self.changes + other.changes, other.rows)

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
            p = self._changed(part.changes, part.rows)["p"]
            wrong = ~np.isclose(self._physical(p), p, rtol=1e-12, atol=1e-9)
            for change in part.changes:
                wrong[:, change.units] |= (change.values < 0) & (change.what == "factor")
            count += wrong.sum(axis=0)
        return count

    def _changed(self, changes: list[Change], rows: int) -> dict[str, Floats]:
        units = self.system.units
        base = {"p": np.where(units.controls_p, self._own[1], units.p), "q": units.q, "min_p": self._own[0]}
        base |= {
            "price": self.system.costs.p.polynomial[1],
            "sell": self.system.costs.sell_price,
            "running": np.ones(len(units)),
        }
        values = {name: np.tile(row, (rows, 1)) for name, row in base.items()}
        for change in changes:
            if change.what == "factor":
                for power in "pq":
                    values[power][:, change.units] *= np.maximum(change.values, 0)
            else:
                values[change.what][:, change.units] = change.values
        return values

    def _physical(self, p: Floats) -> Floats:
        """A plant gives no less than nothing and no more than its rating."""
        units = self.system.units
        plant = self.varying & (units.sign > 0) & (units.kind != "ext_grid")
        return np.clip(
            p,
            np.where(plant & units.controls_p, 0, -np.inf),
            np.where(plant, np.nan_to_num(self.system.rated, nan=np.inf), np.inf),
        )

    def _conditions(self, changes: list[Change], rows: int) -> Conditions:
        units, values = self.system.units, self._changed(changes, rows)
        p, q = self._physical(values["p"]), values["q"]
        # A minimum output, or a ramp down, cannot ask for more than is available.
        lower = np.minimum(
            np.maximum(values["min_p"], self._other[0]),
            np.where(self.varying | np.isfinite(self.system.rated), p, np.inf),
        )
        bounds = (
            np.where(units.controls_p, lower, p),
            np.where(units.controls_p, np.minimum(p, self._other[1]), p),
            np.where(units.controls_q, self._q[0], q),
            np.where(units.controls_q, self._q[1], q),
        )
        p_min, p_max, q_min, q_max = (np.where(np.abs(b) < _UNLIMITED, b, np.copysign(np.inf, b)) for b in bounds)
        running, spread = values["running"], np.nan_to_num(values["price"] - values["sell"])
        if not running.all():
            p_min, p_max, q_min, q_max, p = (np.where(running, array, 0.0) for array in (p_min, p_max, q_min, q_max, p))
        return Conditions(
            p_min, p_max, q_min, q_max, values["price"], spread, running, p, self.movable | (p_min > p_max).any(axis=0)
        )
