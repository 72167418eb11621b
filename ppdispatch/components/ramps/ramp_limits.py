"""Ramp limits, which yield where they would ask for power that is not there."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.components.commitment.unit_commitment import Commitment
from ppdispatch.components.component import Component, Source
from ppdispatch.components.ramp_rates import RAMP_DOWN, RAMP_UP, read_rates
from ppdispatch.components.ramps.one_way import ELASTICITY, add_one_way_ramp
from ppdispatch.components.storage import ENERGY, Storage
from ppdispatch.grid.conditions import PREVIOUS_P, Conditions
from ppdispatch.grid.system import POWERS, System
from ppdispatch.model.block import Block
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.room import ABOVE, BELOW, SIDES, Room
from ppdispatch.model.rows import before


def within_reach(lower: Floats, upper: Floats, floor: Floats | float, ceiling: Floats | float) -> tuple[Floats, Floats]:
    """The part of a unit's range that it can reach, where its ramps allow from `floor` to `ceiling`.

    A ramp never forces it above what is available, nor below a minimum of zero or less. A minimum above zero that is
    out of reach leaves the range empty.
    """
    reachable_lower = np.maximum(lower, np.minimum(floor, upper))
    reachable_upper = np.minimum(upper, np.maximum(ceiling, np.minimum(lower, 0)))
    return reachable_lower, reachable_upper


@dataclass(frozen=True)
class Ramps(Component):
    """By unit, in MW/h; infinite where there is no limit, or the power is no decision."""

    title = "a ramp limit"
    columns = (RAMP_UP, RAMP_DOWN)

    up: Floats
    down: Floats

    @classmethod
    def read(cls, source: Source) -> Self:
        return cls(read_rates(source, RAMP_UP), read_rates(source, RAMP_DOWN))

    @property
    def is_limited(self) -> Bools:
        return np.isfinite(np.minimum(self.up, self.down))

    def reach(
        self, previous: Floats, hours: Floats | float, units: Ints | slice = slice(None)
    ) -> tuple[Floats, Floats]:
        """The floor and the ceiling after a step from the powers `previous` (..., units); none where those are NaN."""
        return np.fmax(previous - hours * self.down[units], -np.inf), np.fmin(previous + hours * self.up[units], np.inf)

    def is_active(self, system: System) -> bool:
        has_predecessor = system.settings.over_horizon | np.isfinite(system.state[PREVIOUS_P])
        return bool((self.is_limited & has_predecessor).any())

    def narrow(self, system: System, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A unit that may be off has rows instead."""
        previous = np.where(system.units.committable, np.nan, system.state[PREVIOUS_P])
        return within_reach(lower, upper, *self.reach(previous, system.hours[0]))

    def links_steps(self, system: System, decided: Bools) -> str:
        linked = self.is_limited & decided
        return f"{system.units.names(linked)}, by a ramp" if linked.any() else ""

    def _holds(self, conditions: Conditions, room: Room, side: float) -> Bools:
        """By unit: whether its ramp to one side holds. It does for a decision, and under a reserve that uses it."""
        return self.is_limited & (conditions.movable | room.holders(np.arange(len(self.up)), side, in_ramp=True))

    def build(self, block: Block) -> None:
        if not block.rows.linked:
            return
        system = block.system
        everyone = np.arange(len(self.up))
        has_reserve = np.any([block.room.holders(everyone, side, in_ramp=True) for side in SIDES], axis=0)
        is_plain = ~has_reserve & ~system.units.committable
        plain = np.flatnonzero(is_plain & self.is_limited & block.conditions.movable)
        if system.settings.over_horizon and len(plain):  # in a single step, `narrow` has done all
            self._add_both_ways(block, plain)
        for side, rate in ((ABOVE, self.up), (BELOW, self.down)):
            holds = self._holds(block.conditions, block.room, side)
            others = np.flatnonzero(~is_plain & holds & self._may_bind(system, rate))
            if len(others):
                add_one_way_ramp(block, others, side, rate[others], partial(self._yields, system, units=others))

    def _may_bind(self, system: System, rate: Floats) -> Bools:
        """False for a unit that can cross its whole range within the shortest step."""
        units = system.units
        previous = system.state[PREVIOUS_P]
        span = np.fmax(units.max_p, previous) - np.fmin(units.min_p, previous)
        return np.isfinite(rate) & ((rate * system.hours.min() < span) | system.varies(*POWERS) | system.may_fail)

    def _add_both_ways(self, block: Block, units: Ints) -> None:
        """-down * hours <= p - p_before + yielded <= up * hours

        `yielded` is data. It is zero, but for the part of a fall in what is available that no ramping ahead can follow.
        """
        system = block.system
        program = block.program
        mva = block.scale.mva
        previous = block.parameters.data(lambda given: given.state[PREVIOUS_P][units] / mva, of_state=True)
        yielded = block.parameters.data(lambda given: self._yields(system, given, units) / mva)
        p = block.rows.by_step(block.p[:, units])
        has_predecessor = before(np.isfinite(block.conditions.state[PREVIOUS_P][units]), np.ones(p.shape, dtype=bool))
        floor, ceiling = self.reach(np.zeros(p.shape), block.hours, units)
        rows = program.constraints(floor[has_predecessor] / mva, ceiling[has_predecessor] / mva, elasticity=ELASTICITY)
        program.add_linear(rows, 1.0, p[has_predecessor])
        program.add_linear(rows, -1.0, before(previous, p)[has_predecessor])
        program.add_linear(rows, 1.0, yielded[has_predecessor])
        unit_of_row = np.nonzero(has_predecessor)[2]
        program.lazy_rows += tuple(rows[unit_of_row == k] for k in range(len(units)))

    def measure(self, measurement: Measurement) -> None:
        conditions = measurement.conditions
        holds = {side: self._holds(conditions, measurement.room, side) for side in SIDES}
        units = np.flatnonzero(holds[ABOVE] | holds[BELOW])
        if not (measurement.rows.linked and len(units)):
            return
        p = measurement.rows.by_step(measurement.points.p[:, units])
        floor, ceiling = self.reach(before(conditions.state[PREVIOUS_P][units], p), measurement.hours, units)
        yielded = self._yields(measurement.system, conditions, units)
        stays_on = measurement.system[Commitment].stays_on(measurement.points, units)
        per_hour = np.tile(1 / measurement.hours, (len(p), 1))
        mva = measurement.scale.mva
        for column, rate, side, end in ((RAMP_DOWN, self.down, BELOW, floor), (RAMP_UP, self.up, ABOVE, ceiling)):
            too_far = side * (p - end) - np.maximum(-side * yielded, 0)
            excess = too_far.reshape(len(conditions), len(units)) + measurement.room.total(units, side, in_ramp=True)
            excess = np.where(stays_on & holds[side][units], excess, -np.inf)
            measurement.limit("unit", units, column.name, excess, mva, bound=rate[units], per=per_hour)

    def _yields(self, system: System, conditions: Conditions, units: Ints) -> Floats:
        """(scenarios, steps, units) in MW: positive where a fall is too fast, and negative where a rise is."""
        shape = (len(conditions) // len(system.hours), len(system.hours), len(units))
        lower = conditions.minimum[:, units].reshape(shape)
        upper = conditions.available[:, units].reshape(shape)
        if not lower.size or not self._may_yield(system, conditions, units, lower, upper):
            return np.zeros(shape)
        falls = self._along_fastest_way(system, conditions, units, lower, upper, falling=True)
        rises = self._along_fastest_way(system, conditions, units, lower, upper, falling=False)
        return falls + rises

    def _may_yield(self, system: System, conditions: Conditions, units: Ints, lower: Floats, upper: Floats) -> bool:
        """False in the usual case: each step's range is within reach of all that the unit can be forced to before."""
        floor, ceiling = self.reach(system[Commitment].power_if_on(conditions.state)[units], system.hours[0], units)
        highest_minimum = lower.max(axis=(0, 1))
        lowest_maximum = upper.min(axis=(0, 1))
        sure_power = np.where(system.units.kind[units] == "storage", 0.0, np.inf)  # a charge may run out at any power
        too_high = np.maximum(highest_minimum, floor) > np.minimum(lowest_maximum, sure_power)
        too_low = np.minimum(lowest_maximum, ceiling) < np.maximum(np.minimum(highest_minimum, 0), -sure_power)
        return bool((too_high | too_low).any())

    def _along_fastest_way(
        self, system: System, conditions: Conditions, units: Ints, lower: Floats, upper: Floats, *, falling: bool
    ) -> Floats:
        """Let each unit fall, or rise, as fast as it can, and note by how much its range still outruns it."""
        storage = system[Storage]
        is_ramped = np.isin(storage.unit, units)
        batteries = np.searchsorted(units, storage.unit[is_ramped])
        energy = np.tile(conditions.state[ENERGY], (len(lower), 1))
        power = system[Commitment].power_if_on(conditions.state)[units]
        yields = np.zeros(lower.shape)
        for step, hours in enumerate(system.hours):
            least = lower[:, step].copy()
            most = upper[:, step].copy()
            if len(batteries):
                to_empty, to_full = storage.power_range(energy, hours)
                least[:, batteries] = np.fmax(least[:, batteries], to_empty[:, is_ramped])
                most[:, batteries] = np.fmin(most[:, batteries], to_full[:, is_ramped])
            floor, ceiling = self.reach(np.where(np.isinf(power), np.nan, power), hours, units)
            lowest, highest = within_reach(least, most, floor, ceiling)
            if falling:
                power = lowest
                np.subtract(floor, power, out=yields[:, step], where=floor > power)
            else:
                power = highest
                np.subtract(ceiling, power, out=yields[:, step], where=ceiling < power)
            if len(batteries):
                taken = np.zeros(energy.shape)
                taken[:, is_ramped] = np.nan_to_num(power[:, batteries], posinf=0, neginf=0)
                energy = storage.energy_after(energy, taken, hours)
        return yields
