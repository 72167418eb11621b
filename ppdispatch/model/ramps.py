"""Ramp limits from step to step, which yield where they would ask for power that is not there."""

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.grid.conditions import Conditions, within_ramps
from ppdispatch.grid.system import System
from ppdispatch.model.program import Cases, Program
from ppdispatch.model.scale import Scale
from ppdispatch.model.state import State, before

_RAMP_GIVE = 1.1  # at equal cost, a diagnosis blames a ramp before a unit's range


class Ramps:
    """For the `linked` units, with the powers `p` of (scenarios, steps, units):

        -ramp_down * hours <= p - p_before + yielded <= ramp_up * hours

    `yielded` is data. It is zero, but for the part of a fall in what is available that no ramping ahead can follow.
    """

    def __init__(
        self, program: Program, system: System, scale: Scale, conditions: Conditions, p: Ints, linked: Bools
    ) -> None:
        self._system = system
        self._mva = scale.mva
        self._hours = system.hours[: p.shape[1]]
        fastest_fall, fastest_rise = system.bounds("ramp")
        self.units = np.flatnonzero(linked & (np.isfinite(fastest_fall) | np.isfinite(fastest_rise)))
        self._fall = np.outer(self._hours, fastest_fall[self.units])  # in MW for each step; negative
        self._rise = np.outer(self._hours, fastest_rise[self.units])
        is_battery = np.isin(self.units, system.storage.unit)
        self._sure_power = np.where(is_battery, 0.0, np.inf)  # a battery's charge may run out at any power
        self.previous = program.constants(system.previous / scale.mva)
        self.yielded = program.constants(self._yields(conditions, State.of(system)) / scale.mva)

        power = p[..., self.units]
        has_predecessor = np.ones(power.shape, dtype=bool)
        has_predecessor[:, 0] = np.isfinite(system.previous[self.units])
        lower, upper = (np.broadcast_to(most / scale.mva, power.shape) for most in (self._fall, self._rise))
        rows = program.constraints(lower[has_predecessor], upper[has_predecessor], give=_RAMP_GIVE)
        program.add_linear(rows, 1.0, power[has_predecessor])
        program.add_linear(rows, -1.0, before(self.previous[self.units], power)[has_predecessor])
        program.add_linear(rows, 1.0, self.yielded[has_predecessor])
        unit_of_row = np.nonzero(has_predecessor)[2]
        program.chains += tuple(rows[unit_of_row == k] for k in range(len(self.units)))

    def cases(self, conditions: Conditions, state: State) -> Cases:
        return Cases.holding(self.yielded, self._yields(conditions, state) / self._mva)

    def _yields(self, conditions: Conditions, state: State) -> Floats:
        """(scenarios, steps, units) in MW: positive where a fall is too fast, and negative where a rise is."""
        shape = (len(conditions) // len(self._hours), len(self._hours), len(self.units))
        lower, upper = (bound[:, self.units].reshape(shape) for bound in (conditions.p_min, conditions.p_max))
        if not len(self.units) or not self._may_yield(lower, upper, state):
            return np.zeros(shape)
        return self._along_fastest_way(lower, upper, state, falling=True) + self._along_fastest_way(
            lower, upper, state, falling=False
        )

    def _may_yield(self, lower: Floats, upper: Floats, state: State) -> bool:
        """False in the usual case: each step's range is within reach of all that the unit can be forced to before."""
        previous = state.p[self.units]
        highest_minimum, lowest_maximum = lower.max(axis=(0, 1)), upper.min(axis=(0, 1))
        forced_up_to = np.fmax(highest_minimum, previous + self._fall[0])
        forced_down_to = np.fmin(lowest_maximum, previous + self._rise[0])
        too_high = forced_up_to > np.minimum(lowest_maximum, self._sure_power)
        too_low = forced_down_to < np.maximum(np.minimum(highest_minimum, 0), -self._sure_power)
        return bool((too_high | too_low).any())

    def _along_fastest_way(self, lower: Floats, upper: Floats, state: State, *, falling: bool) -> Floats:
        """Let each unit fall, or rise, as fast as it can, and note by how much its range still outruns it."""
        storage = self._system.storage
        ramped = np.isin(storage.unit, self.units)
        batteries = np.searchsorted(self.units, storage.unit[ramped])
        energy = np.tile(state.energy, (len(lower), 1))
        power = np.where(np.isnan(state.p), -np.inf if falling else np.inf, state.p)[self.units]
        yields = np.zeros(lower.shape)
        for step, hours in enumerate(self._hours):
            least, most = lower[:, step].copy(), upper[:, step].copy()
            if len(batteries):
                to_empty, to_full = storage.power_range(energy, hours)
                least[:, batteries] = np.fmax(least[:, batteries], to_empty[:, ramped])
                most[:, batteries] = np.fmin(most[:, batteries], to_full[:, ramped])
            if falling:
                reach = power + self._fall[step]
                power = within_ramps(least, most, reach, np.inf)[0]
                np.subtract(reach, power, out=yields[:, step], where=reach > power)
            else:
                reach = power + self._rise[step]
                power = within_ramps(least, most, -np.inf, reach)[1]
                np.subtract(reach, power, out=yields[:, step], where=reach < power)
            if len(batteries):
                taken = np.zeros(energy.shape)
                taken[:, ramped] = np.nan_to_num(power[:, batteries], posinf=0, neginf=0)
                energy = energy + hours * storage.stored(taken)
        return yields
