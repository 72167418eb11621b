"""Checked values of profiles and scenarios, and the conditions that they make."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.component import active
from ppdispatch.grid.conditions import BELOW_MINIMUM, BRANCH_IN_SERVICE, FORECAST, UNLIMITED, Conditions
from ppdispatch.grid.islands import with_islands
from ppdispatch.grid.system import POWERS, System

_ROWS_AT_ONCE = 1024
_ROUNDING = 1e-9  # as a share


@dataclass(frozen=True)
class Change:
    """Values (rows, units) that take the place of one of the net's own."""

    what: str  # "p", "q", "min_p", "price", "in_service", a component's column, or "factor", which multiplies
    units: Ints
    values: Floats
    key: str = ""  # where they came from
    table: str = ""  # a component's own, or one of branches; `units` are then places in that, or branches

    def of(self, chosen: Bools) -> "Change":
        """The same for some of its units."""
        return replace(self, units=self.units[chosen], values=self.values[:, chosen])


class Inputs:
    """Changes to a system, with some rows each. Conditions are made of them a few rows at a time, to save memory.

    The system must know of the changes: see `System.varied`. `step` is each row's; by default the steps repeat.
    """

    def __init__(self, system: System, changes: list[Change] | None = None, step: Ints | None = None) -> None:
        self.system = system
        self.changes = sorted(changes or [], key=lambda change: change.what == "factor")
        self.step = np.arange(len(system.hours)) if step is None else step
        self._stated = _stated_values(system)
        self._physical_range = _physical_range(system)
        units = system.units
        self.fixed = ~(units.controls_p & ((units.min_p != units.max_p) | system.varies(*POWERS) | units.committable))
        # A unit that its ramp keeps from its one power is a variable too, so that a diagnosis can name the ramp.
        lower, upper = self._narrowed(units.min_p[None], units.max_p[None])
        self.movable = ~self.fixed | (units.controls_p & (upper[0] < units.min_p))

    def __len__(self) -> int:
        return len(self.step)

    @property
    def of_units(self) -> list[Change]:
        """The changes but those to branches, and to a component's own table."""
        return [change for change in self.changes if not change.table]

    def changed(self, *kinds: str) -> Bools:
        """The units that have a change of one of these kinds."""
        found = np.zeros(len(self.system.units), dtype=bool)
        for change in self.changes:
            if change.what in kinds:
                found[change.units] = True
        return found

    def take(self, rows: Any) -> "Inputs":
        """Some of the rows."""
        return self.having([change.values[rows] for change in self.changes], self.step[rows])

    def having(self, values: list[Floats], step: Ints) -> "Inputs":
        """The same changes with other values."""
        other = copy(self)
        other.changes = [replace(change, values=new) for change, new in zip(self.changes, values, strict=False)]
        other.step = step
        return other

    def of_net(self, what: str) -> Floats:
        """The net's own values of what a change may replace."""
        return self._stated[what]

    def stated(self, what: str) -> Floats:
        """The same in each row, as the changes leave them, before anything is clipped."""
        return self._values(self.changes, len(self))[what]

    def factors(self) -> Floats:
        """The product of the factors on each unit, in each row."""
        product = np.ones((len(self), len(self.system.units)))
        for change in self.changes:
            if change.what == "factor":
                product[:, change.units] *= np.maximum(change.values, 0)
        return product

    def forecast(self) -> Conditions:
        """The net's own values, as one row."""
        return self._conditions([], self.step[:1])

    def conditions(self) -> Conditions:
        return self._conditions(self.changes, self.step)

    def clipped(self) -> Ints:
        """For each unit, the number of rows that ask for what cannot be: less than nothing, or over its rating."""
        count = np.zeros(len(self.movable), dtype=np.int64)
        least, most = self._physical_range
        bounded = np.flatnonzero(np.isfinite(least) | np.isfinite(most))
        for first in range(0, len(self), _ROWS_AT_ONCE) if self.changes else ():
            part = self.take(slice(first, first + _ROWS_AT_ONCE))
            wrong = np.zeros((len(part), len(count)), dtype=bool)
            if len(bounded):
                p = part.stated("p")[:, bounded]
                wrong[:, bounded] = ~np.isclose(self.physical(p, bounded), p, rtol=1e-12, atol=1e-9)
            for change in part.changes:
                if change.what == "factor" and change.values.min(initial=0) < 0:
                    wrong[:, change.units] |= change.values < 0
            count += wrong.sum(axis=0)
        return count

    def physical(self, p: Floats, at: Ints | slice = slice(None)) -> Floats:
        """A plant gives no less than nothing and no more than its rating. `p` is (..., the units `at`)."""
        least, most = self._physical_range
        return np.minimum(np.maximum(p, least[at]), most[at])

    def _narrowed(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        for component in active(self.system):
            lower, upper = component.narrow(self.system, lower, upper)
        return lower, upper

    def _values(self, changes: list[Change], rows: int) -> dict[str, Floats]:
        values = {what: row[None].repeat(rows, axis=0) for what, row in self._stated.items()}
        for change in changes:
            if change.what == "factor":
                factor = np.maximum(change.values, 0)
                values["p"][:, change.units] = scaled(values["p"][:, change.units], factor)
                values["q"][:, change.units] *= factor
            else:
                values[change.what][:, change.units] = change.values
        return values

    def _conditions(self, changes: list[Change], step: Ints) -> Conditions:
        """A unit gives what is available where that is less than its minimum. In one step, components narrow that."""
        units = self.system.units
        values: dict[str, np.ndarray] = self._values(changes, len(step))
        available = self.physical(values.pop("p"))
        if not np.isnan(units.forecast).all():
            values[FORECAST] = available
            available = np.where(np.isnan(units.forecast), available, units.max_p)
        if units.committable.any():
            values[BELOW_MINIMUM] = available < values["min_p"] - _ROUNDING * np.abs(values["min_p"])
        minimum = np.where(units.controls_p, np.minimum(values.pop("min_p"), available), available)
        lower, upper = (minimum, available) if self.system.settings.over_horizon else self._narrowed(minimum, available)
        q = values.pop("q")
        conditions = Conditions(
            p_min=_without_placeholders(lower),
            p_max=_without_placeholders(upper),
            q_min=np.where(units.controls_q, _without_placeholders(units.min_q), q),
            q_max=np.where(units.controls_q, _without_placeholders(units.max_q), q),
            price=values.pop("price"),
            in_service=values.pop("in_service"),
            minimum=minimum,
            available=available,
            step=step,
            more=values,
            movable=self.movable,
            fixed=self.fixed,
            state=self.system.state,
        )
        if not conditions.in_service.all():
            conditions = conditions.with_outages(conditions.in_service)
        if self.system.may_split and not self.system.settings.is_power_flow:
            conditions = with_islands(self.system, conditions)
        if units.committable.any() and not conditions.in_service.all():
            conditions = conditions.having(BELOW_MINIMUM, conditions.more[BELOW_MINIMUM] | (conditions.in_service == 0))
        return conditions


def _stated_values(system: System) -> dict[str, Floats]:
    """By unit: all that a change may replace. A decision's "p" is its available power."""
    units = system.units
    values = {
        "p": np.where(units.controls_p, np.where(np.isnan(units.forecast), units.max_p, units.forecast), units.p),
        "q": units.q,
        "min_p": units.min_p,
        "price": system.costs.p.polynomial[1],
        "in_service": np.ones(len(units)),
    }
    if BRANCH_IN_SERVICE in system.varied:
        values[BRANCH_IN_SERVICE] = np.ones(system.network.ends.shape[1])
    for component in active(system):
        values |= component.varying_columns()
        values |= {column: stated for (_, column), stated in component.varying_columns_of_tables().items()}
    return values


def _physical_range(system: System) -> tuple[Floats, Floats]:
    units = system.units
    is_plant = system.varies(*POWERS) & (units.sign > 0) & (units.kind != "ext_grid")
    least = np.where(is_plant & units.controls_p, 0.0, -np.inf)
    most = np.where(is_plant, system.most_available, np.inf)
    return least, most


def scaled(power: Floats, factor: Floats) -> Floats:
    """A power times a factor. No limit stays no limit, unless the factor is zero."""
    if power.max(initial=0) < UNLIMITED:
        return power * factor
    return np.where(power < UNLIMITED, np.minimum(power, UNLIMITED) * factor, np.where(factor > 0, power, 0.0))


def _without_placeholders(bound: Floats) -> Floats:
    return np.where(np.abs(bound) < UNLIMITED, bound, np.copysign(np.inf, bound))
