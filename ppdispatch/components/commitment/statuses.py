"""When units are on, start and stop, as variables of a program: the minimum times, and what starts and stops cost.

The formulation has three binaries, the up and down rows of Rajan and Takriti (2005), and the matched starts of Knueven,
Ostrowski and Watson (2020). T_t is the time at which the step t begins.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.commitment.rules import SAME_TIME, Rules
from ppdispatch.grid.conditions import BELOW_MINIMUM, PREVIOUS_P, Conditions
from ppdispatch.model.block import Block
from ppdispatch.model.measurement import VERIFIED_WITHIN
from ppdispatch.model.parameters import Bounds
from ppdispatch.model.program import negative_product, product
from ppdispatch.model.room import PREVIOUS_ROOM_ABOVE

HOURS_ON = "hours_on"  # in the state, by unit that may be off: as `previous_on_h`
STATED_ON = "stated_on"  # in `conditions.more`, by (rows, units): 1 or 0 where that is no decision, and else NaN

_ELASTICITY = 100.0  # so soft that a diagnosis names a minimum time, and not the limits that it runs into


@dataclass(frozen=True)
class Statuses:
    """Entries (rows, units that may be off)."""

    on: Ints
    starts: Ints
    stops: Ints  # in the first step off
    cost: Ints  # (rows, 1): of all starts and stops, per hour of the step

    def __getitem__(self, rows: Ints) -> "Statuses":
        return Statuses(self.on[rows], self.starts[rows], self.stops[rows], self.cost[rows])


def add_statuses(block: Block, rules: Rules) -> Statuses:
    """One commitment for all scenarios of the block."""
    steps = block.rows.steps
    program = block.program
    builder = _Builder(block, rules)
    builder.add_transitions()
    builder.add_minimum_up_time()
    builder.add_minimum_down_time()
    builder.add_first_stop()
    program.indicators = replace(
        program.indicators, entries=builder.on, implied=np.append(builder.starts, builder.stops)
    )
    statuses = Statuses(builder.on, builder.starts, builder.stops, builder.add_costs()[:, None])
    return statuses[np.arange(len(block.rows)) % steps]


def before_first_step(rules: Rules, first: Conditions) -> tuple[Floats, Floats]:
    """For each of these first steps: the hours on before it, and the power with the reserve above it.

    A unit that cannot run there has tripped, so no minimum time or stop ramp holds it.
    """
    state = first.state
    has_tripped = first.more[BELOW_MINIMUM][:, rules.unit] & (state[HOURS_ON] > 0)
    power = (state[PREVIOUS_P] + state.get(PREVIOUS_ROOM_ABOVE, 0.0))[rules.unit]
    return np.where(has_tripped, np.inf, state[HOURS_ON]), np.where(has_tripped, np.nan, power)


class _Builder:
    """Entries are (steps, units that may be off)."""

    def __init__(self, block: Block, rules: Rules) -> None:
        self._block = block
        self._program = block.program
        self._rules = rules
        self._shape = (block.rows.steps, len(rules.unit))
        self._begins = np.cumsum(block.hours[:, 0]) - block.hours[:, 0]
        self.on = block.parameters.variables(self._bounds_of_on, start=0.5, integer=True)
        self.starts = block.parameters.variables(self._bounds_of_changes, of_state=True)
        self.stops = block.parameters.variables(self._bounds_of_changes, of_state=True)

    def _hours_on(self, given: Conditions) -> Floats:
        """Before the first step. A step that stands alone knows nothing of that."""
        if not self._block.rows.linked:
            return np.full(self._shape[1], np.nan)
        return before_first_step(self._rules, given[:1])[0][0]

    def _of_state(self, read: Callable[[Floats], np.ndarray]) -> Ints:
        """Data that follows from the hours on before the first step."""
        return self._block.parameters.data(lambda given: read(self._hours_on(given)).astype(float), of_state=True)

    def _bounds_of_on(self, given: Conditions) -> Bounds:
        """For each case, those of its first scenario. A unit is off where it could not reach its minimum."""
        stated = given.more.get(STATED_ON, np.full(given.p_max.shape, np.nan))
        stated = np.where(given.more[BELOW_MINIMUM] & np.isnan(stated), 0.0, stated)[:, self._rules.unit]
        is_of_first_scenario = np.arange(len(given)) % len(self._block.rows) < self._shape[0]
        stated = stated[is_of_first_scenario]
        return np.nan_to_num(stated, nan=0.0), np.nan_to_num(stated, nan=1.0)

    def _bounds_of_changes(self, given: Conditions) -> Bounds:
        """A first state that is free is no start and no stop."""
        upper = np.ones(self._shape)
        upper[0] = ~np.isnan(self._hours_on(given))
        return np.zeros(self._shape), upper

    def _new_rows(self, upper: float, shape: tuple[int, ...], elasticity: float = 0.0) -> Ints:
        rows = self._program.constraints(np.full(shape, -np.inf), upper, elasticity=elasticity)
        self._program.indicators = self._program.indicators.with_rows(rows)
        return rows

    def add_transitions(self) -> None:
        """on_t - on_(t-1) = start_t - stop_t"""
        program = self._program
        rows = program.constraints(np.zeros(self._shape), 0.0)
        program.indicators = program.indicators.with_links(rows)
        program.add_linear(rows, -1.0, self.starts)
        program.add_linear(rows, 1.0, self.stops)
        program.add_linear(rows[1:], 1.0, self.on[1:])
        program.add_linear(rows[1:], -1.0, self.on[:-1])
        is_known = self._of_state(lambda hours: ~np.isnan(hours))
        program.add(product, (is_known, self.on[0]), (rows[0],))
        program.add_linear(rows[0], -1.0, self._of_state(lambda hours: hours > 0))

    def add_minimum_up_time(self) -> None:
        """The sum of start_s over the steps s <= t with T_t - T_s < min_up_h is at most on_t."""
        rows = self._add_recent(self.starts, self._rules.min_up, was=1.0, most=0.0)
        self._program.add_linear(rows, -1.0, self.on)

    def add_minimum_down_time(self) -> None:
        """The sum of stop_s over the steps s <= t with T_t - T_s < min_down_h is at most 1 - on_t."""
        rows = self._add_recent(self.stops, self._rules.min_down, was=-1.0, most=1.0)
        self._program.add_linear(rows, 1.0, self.on)

    def _add_recent(self, changes: Ints, minimum: Floats, was: float, most: float) -> Ints:
        """Rows with the changes within the `minimum` time. The state before counts as one, if its sign `was`."""
        program = self._program
        rows = self._new_rows(most, self._shape, elasticity=_ELASTICITY)
        program.add_linear(rows, 1.0, changes)
        later, earlier, unit = self._pairs(np.zeros(len(minimum)), minimum)
        program.add_linear(rows[later, unit], 1.0, changes[earlier, unit])

        def is_recent(hours_on: Floats) -> Bools:
            return (was * hours_on > 0) & (was * hours_on + self._begins[:, None] < minimum - SAME_TIME)

        program.add_linear(rows, 1.0, self._of_state(is_recent))
        return rows

    def _pairs(self, shortest: Floats, too_long: Floats) -> tuple[Ints, Ints, Ints]:
        """The steps t and s < t, and the units, for which shortest <= T_t - T_s < too_long."""
        found = [np.empty((3, 0), dtype=np.int64)]
        for distance in range(1, self._shape[0]):
            apart = (self._begins[distance:] - self._begins[:-distance])[:, None] + SAME_TIME
            if not (apart < too_long).any():
                break
            earlier, unit = np.nonzero((apart >= shortest) & (apart < too_long))
            found.append(np.array([earlier + distance, earlier, unit]))
        later, earlier, unit = np.hstack(found)
        return later, earlier, unit

    def add_first_stop(self) -> None:
        """stop_1 = 0 for a unit whose power before the first step is above its stop ramp"""
        rules = self._rules
        at = np.flatnonzero(np.isfinite(rules.stop_ramp))
        # The power before may be an earlier answer, which kept the ramp only within a solver's tolerance.
        most = rules.stop_ramp + VERIFIED_WITHIN * self._block.scale.mva / 2

        def may_stop(given: Conditions) -> Floats:
            _, power = before_first_step(rules, given[:1])
            return np.where(power[0] > most, 0.0, 1.0)[at]

        rows = self._new_rows(0.0, at.shape, elasticity=_ELASTICITY)
        self._program.add_linear(rows, 1.0, self.stops[0, at])
        self._program.add_linear(rows, -1.0, self._block.parameters.data(may_stop, of_state=True))

    def add_costs(self) -> Ints:
        """By step: cost * hours = the sum of coldest * start + stop_cost * stop - the discounts on warmer starts"""
        program = self._program
        rules = self._rules
        cost = program.variables(np.full(self._shape[0], -np.inf), np.inf)
        rows = program.constraints(np.zeros(cost.shape), 0.0)
        program.add_linear(rows, -self._block.hours[:, 0], cost)
        for changes, price in ((self.starts, rules.start_costs[-1]), (self.stops, rules.stop_cost)):
            at = np.flatnonzero(price)
            program.add_linear(rows[:, None], price[at] / self._block.scale.cost, changes[:, at])
        self._add_warm_starts(rows)
        return cost

    def _add_warm_starts(self, cost_rows: Ints) -> None:
        """A start that is matched with an earlier stop gets the discount for the hours between them.

        the sum of match_(s,t) over s <= start_t
        the sum of match_(s,t) over t <= stop_s

        The latest stop gives the greatest discount, so it is the one chosen. A unit that is off at first has one more.
        """
        program = self._program
        rules = self._rules
        money = self._block.scale.cost
        coldest = rules.start_costs[-1]
        cold_from = np.where(rules.start_costs == coldest, rules.cold_from, np.inf).min(axis=0)
        at = np.flatnonzero(cold_from > 0)
        if not len(at):
            return
        of_start = np.zeros(self._shape, dtype=np.int64)
        of_stop = np.zeros(self._shape, dtype=np.int64)
        for rows, changes in ((of_start, self.starts), (of_stop, self.stops)):
            rows[:, at] = self._new_rows(0.0, (self._shape[0], len(at)))
            program.add_linear(rows[:, at], -1.0, changes[:, at])

        later, earlier, unit = self._pairs(rules.min_down, cold_from)
        match = program.variables(np.zeros(len(unit)), 1.0)
        discount = coldest[unit] - rules.start_cost_after(self._begins[later] - self._begins[earlier], unit)
        program.add_linear(of_start[later, unit], 1.0, match)
        program.add_linear(of_stop[earlier, unit], 1.0, match)
        program.add_linear(cost_rows[later], -discount / money, match)

        step, unit = np.nonzero(self._begins[:, None] < cold_from)

        def first_discount(hours_on: Floats) -> Floats:
            hours_off = np.where(hours_on[unit] < 0, self._begins[step] - hours_on[unit], np.inf)
            return (coldest[unit] - rules.start_cost_after(hours_off, unit)) / money

        def bounds(given: Conditions) -> Bounds:
            return np.zeros(len(unit)), (first_discount(self._hours_on(given)) > 0).astype(float)

        match = self._block.parameters.variables(bounds, of_state=True)
        only_once = self._new_rows(1.0, at.shape)
        program.add_linear(of_start[step, unit], 1.0, match)
        program.add_linear(only_once[np.searchsorted(at, unit)], 1.0, match)
        program.add(negative_product, (self._of_state(first_discount), match), (cost_rows[step],))
