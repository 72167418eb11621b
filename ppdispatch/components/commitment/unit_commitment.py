"""The component. A block decides which units are on, takes that from the block of its schedule, or is given it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.commitment.capacity import add_capacity_row
from ppdispatch.components.commitment.ceilings import Ceilings
from ppdispatch.components.commitment.history import History
from ppdispatch.components.commitment.output import add_active_range, add_gaps_to_lines, add_reactive_range
from ppdispatch.components.commitment.rules import COLUMNS, MIN_DOWN, MIN_UP, START_RAMP, STOP_RAMP, TABLES, Rules
from ppdispatch.components.commitment.statuses import HOURS_ON, Statuses, add_statuses, before_first_step
from ppdispatch.components.commitment.voltage import add_held_voltages, measure_held_voltages
from ppdispatch.components.component import Component, ResultReaders, Source
from ppdispatch.grid.conditions import MOST_ON_RAMP, ON, PREVIOUS_P, Conditions, State
from ppdispatch.grid.system import System
from ppdispatch.grid.units import Units
from ppdispatch.model.block import Block, Quantity, values_at
from ppdispatch.model.costs import CostTerm, linear
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.room import ABOVE
from ppdispatch.points.columns import ResultColumns
from ppdispatch.points.points import Points

# Beside ON and MOST_ON_RAMP, a commitment has these arrays (rows, units): in `points.by_unit` once it is measured, and
# in `conditions.more` where it is given. So a row needs no other to say what its starts and stops mean for it.
_STARTS = "starts"
_STOPS = "stops"
_COST = "start_cost"  # per hour of the step
_OF_A_COMMITMENT = (ON, MOST_ON_RAMP, _STARTS, _STOPS, _COST)

_HOUR = 1.0  # the usual size of a time


@dataclass(frozen=True)
class Commitment(Component):
    """A unit that is off gives no power and no Q. `Generation` and `Emissions` read `block.on` for their constants."""

    title = "unit commitment"
    columns = COLUMNS

    rules: Rules

    @classmethod
    def read(cls, source: Source) -> Self:
        return cls(Rules.read(source))

    @property
    def unit(self) -> Ints:
        """The units that may be off."""
        return self.rules.unit

    def is_active(self, system: System) -> bool:
        return len(self.unit) > 0 and not system.settings.is_power_flow

    def limit_units(self, units: Units) -> Units:
        return replace(units, committable=np.isin(np.arange(len(units)), self.unit))

    # From step to step.

    def initial_state(self, source: Source) -> State:
        """Where the first state is free, a power of zero before it does not say that the unit ramps from there."""
        if not len(self.unit):
            return {}
        previous_p = source.previous_p.copy()
        was_off = self.rules.previous_on < 0
        is_free = np.isnan(self.rules.previous_on) & (previous_p[self.unit] == 0)
        previous_p[self.unit[was_off | is_free]] = np.nan
        return {HOURS_ON: self.rules.previous_on, PREVIOUS_P: previous_p}

    def state_after(self, system: System, state: State, points: Points, hours: Floats) -> State:
        on = points.by_unit[ON][None, :, self.unit] > 0
        return {HOURS_ON: History.of(on, state[HOURS_ON], hours).hours_after[0]}

    def power_if_on(self, state: State) -> Floats:
        """By unit: the power before the first step, and NaN for one that was off."""
        if not len(self.unit):
            return state[PREVIOUS_P]
        power = state[PREVIOUS_P].copy()
        power[self.unit[state[HOURS_ON] < 0]] = np.nan
        return power

    def stays_on(self, points: Points, units: Ints) -> Bools | bool:
        """(measured points, those units): whether each is on, and was in the step before."""
        if ON not in points.by_unit:
            return True
        return points.by_unit[ON][:, units] > points.by_unit[_STARTS][:, units]

    def given(self, conditions: Conditions, decided: Points) -> Conditions:
        """The conditions under the commitment of some points, which have a row for each of theirs, or one for all."""
        if ON not in decided.by_unit:
            return conditions
        shape = conditions.p_max.shape
        more = {name: np.broadcast_to(decided.by_unit[name], shape) for name in _OF_A_COMMITMENT}
        on = more[ON] > 0
        return replace(
            conditions,
            p_min=np.where(on, conditions.p_min, 0.0),
            p_max=np.where(on, np.minimum(conditions.p_max, more[MOST_ON_RAMP]), 0.0),
            q_min=np.where(on, conditions.q_min, 0.0),
            q_max=np.where(on, conditions.q_max, 0.0),
            more=conditions.more | more,
        )

    # In a program.

    def build(self, block: Block) -> None:
        if not block.decides_commitment:
            statuses = self._given_statuses(block)
        elif block.tie is None:
            statuses = add_statuses(block, self.rules)
        else:
            statuses = block.tie.source.built[Commitment][block.rows.step]
        block.built[Commitment] = statuses
        block.on[:, self.unit] = statuses.on
        add_held_voltages(block)
        if block.decides_commitment:
            deciding = block if block.tie is None else block.tie.source
            ceilings = block.built[Ceilings] = Ceilings(
                deciding, self.rules, deciding.built[Commitment], block.rows.step
            )
            add_active_range(block, self.rules, statuses, ceilings)
            if block.system.grid == "ac":
                add_reactive_range(block, self.rules, statuses)
            block.heed_concave_costs()

    def complete(self, block: Block) -> None:
        if block.decides_commitment:
            add_capacity_row(block, self.unit, block.built[Commitment].on)

    def _given_statuses(self, block: Block) -> Statuses:
        """As data. The bounds on power have the start and stop ramps already."""

        def data(name: str) -> Ints:
            return block.parameters.data(lambda given: given.more[name][:, self.unit])

        money = block.scale.cost
        cost = block.parameters.data(lambda given: given.more[_COST].sum(axis=1, keepdims=True) / money)
        return Statuses(data(ON), data(_STARTS), data(_STOPS), cost)

    def tighten_lines(self, block: Block, rows: Ints, lines: Ints) -> None:
        """See `add_gaps_to_lines`."""
        add_gaps_to_lines(block, self.rules, block.built[Ceilings], rows, lines)

    def add_costs(self, block: Block) -> None:
        block.costs.append(CostTerm(linear, (block.built[Commitment].cost,)))

    def quantity(self, block: Block, et: str, column: str, row: int) -> Quantity | None:
        if column != "on":
            return None
        unit = block.system.units.find(et, row)
        if unit is None:
            return Quantity(block.constant(0.0, (len(block.rows),)), 1.0)
        if not block.system.may_fail[unit]:
            return Quantity(block.on[:, unit], 1.0)
        running, rows = block.defined_variables()
        block.program.add(linear, (block.in_service[:, unit], block.on[:, unit]), (rows,))
        return Quantity(running, 1.0)

    # In a result.

    def extract(self, block: Block, z: Floats, multipliers: Floats, points: Points) -> None:
        points.by_unit[ON] = np.rint(values_at(z, block.on)) + 0.0  # the sum turns -0.0 into 0.0

    def measure(self, measurement: Measurement) -> None:
        """From here on, the points have a unit that is off as out of service."""
        points = measurement.points
        conditions = measurement.conditions
        if ON in conditions.more:
            points.by_unit.update({name: conditions.more[name].copy() for name in _OF_A_COMMITMENT})
        else:
            self._measure_history(measurement)
        points.by_unit["in_service"] = conditions.in_service * points.by_unit[ON]
        measurement.cost("start_cost", points.by_unit[_COST].sum(axis=1))
        self._measure_ramps(measurement)
        measure_held_voltages(measurement)

    def _measure_history(self, measurement: Measurement) -> None:
        """The starts and stops that follow from the reported `on`, and the minimum times."""
        rules = self.rules
        points = measurement.points
        rows = measurement.rows
        hours = measurement.hours
        previous_on, previous_power = before_first_step(rules, measurement.conditions[:: rows.steps])
        if not rows.linked:
            previous_on = np.full(previous_on.shape, np.nan)
        history = History.of(rows.by_step(points.by_unit[ON][:, self.unit] > 0), previous_on, hours[:, 0])

        def by_row(values: np.ndarray) -> np.ndarray:
            return values.reshape(len(points), len(self.unit))

        for name, values, otherwise in (
            (_STARTS, history.starts, 0.0),
            (_STOPS, history.stops, 0.0),
            (_COST, history.costs(rules) / hours, 0.0),
            (MOST_ON_RAMP, history.most_power(rules), np.inf),
        ):
            points.by_unit[name] = np.full(points.p.shape, otherwise)
            points.by_unit[name][:, self.unit] = by_row(values)

        for column, minimum, ends in (
            (MIN_UP, rules.min_up, history.stops),
            (MIN_DOWN, rules.min_down, history.starts),
        ):
            at = np.flatnonzero(minimum > 0)
            short = by_row(np.where(ends, minimum - np.abs(history.hours_before), -np.inf))
            measurement.limit("unit", self.unit[at], column.name, short[:, at], _HOUR, bound=minimum[at])

        too_high = np.full(history.on.shape, -np.inf)
        too_high[:, 0] = np.where(history.stops[:, 0], previous_power - rules.stop_ramp, -np.inf)
        self._limit_power(measurement, STOP_RAMP.name, rules.stop_ramp, by_row(too_high))

    def _measure_ramps(self, measurement: Measurement) -> None:
        """p + reserve above <= start_ramp_mw in the first step on, and <= stop_ramp_mw in the last"""
        rules = self.rules
        by_unit = measurement.points.by_unit
        most = by_unit[MOST_ON_RAMP][:, self.unit]
        excess = measurement.points.p[:, self.unit] + measurement.room.total(self.unit, ABOVE) - most
        is_of_start = (by_unit[_STARTS][:, self.unit] > 0) & (most == rules.start_ramp)
        self._limit_power(measurement, START_RAMP.name, rules.start_ramp, np.where(is_of_start, excess, -np.inf))
        self._limit_power(measurement, STOP_RAMP.name, rules.stop_ramp, np.where(is_of_start, -np.inf, excess))

    def _limit_power(self, measurement: Measurement, column: str, ramp: Floats, excess: Floats) -> None:
        at = np.flatnonzero(np.isfinite(ramp))
        measurement.limit("unit", self.unit[at], column, excess[:, at], measurement.scale.mva, bound=ramp[at])

    def result_columns(self, columns: ResultColumns) -> ResultReaders:
        if not self.is_active(columns.system):
            return {}
        running = np.broadcast_to(columns.points.in_service, columns.points.p.shape)
        return {(et, "on"): partial(columns.by_element, et, running) for et in TABLES if et in columns.catalogue.index}
