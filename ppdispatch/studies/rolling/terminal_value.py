"""What stored energy is worth after a window, and how much must be left for the run to end at its end charge."""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.components.battery_modes import BatteryModes
from ppdispatch.components.ramps.ramp_limits import Ramps
from ppdispatch.components.storage import ENERGY, Storage
from ppdispatch.components.user.terms import UserTerms
from ppdispatch.errors import warn
from ppdispatch.grid.conditions import PREVIOUS_P, Conditions, State
from ppdispatch.grid.system import System
from ppdispatch.model.program import OBJECTIVE
from ppdispatch.problems.opf import Opf
from ppdispatch.problems.window import TerminalValue
from ppdispatch.solve.single import attempt
from ppdispatch.studies.rolling.room import battery_room, dearest_price

_RESERVE = 0.5  # the share of its room with which a battery must be able to reach its end charge
_SWING = 0.2  # a price this share away from the usual one is worth half a battery's range
_TRUST_IN_A_PLAN = 5.0  # a planned level pulls this much harder than a guessed one
_LEAST_WORTH = 0.01  # of a typical price: energy that is free is stored, not curtailed
_HOLDING_PRICE = 1e-5  # of equally cheap plans, this picks the one that keeps least in store
_NEARLY_FULL_POWER = 0.99  # a bound that took all of a battery's power to reach would leave a solver no interior
_FASTEST = 1e3  # capacities per hour; stands in for a power without limit
_MOST_URGENCY = 1e3
_PLAUSIBLE = 3.0  # a first guess within this factor of the median so far still counts


class Valuation:
    """A window of a few steps would drain a battery. So the charge that it leaves has a value, and a level to keep to.

    Both come from a plan for the whole run if there is one. Otherwise the level is the charge at which the run must
    end, and the value is a guess at the usual price at the battery's bus: at first that of the first forecast, and
    more and more the median so far.
    """

    def __init__(self, system: System, expected: Conditions | None, typical_price: float, *, perfect: bool) -> None:
        """`expected` is a forecast of the whole run, which may be known to be `perfect`."""
        self._system = system
        self._typical_price = typical_price
        self._hours_after = np.append(np.cumsum(system.hours[::-1])[::-1][1:], 0.0)
        self._level: Floats | None = None
        if expected is None or not expected.movable[system[Storage].unit].any():
            return
        plan = _plan(system, expected)
        if plan is None:
            warn(
                "The forecast of the whole run has no solution, so it cannot say what stored energy is worth. "
                "The prices so far are used instead."
            )
            return
        self._level, price = plan
        self._price = np.minimum(price, self.highest_worth(expected).max(axis=0))
        self._room = battery_room(system, expected)[1]
        self._least = np.minimum(_least_charge(system, self._room), self._level)
        if perfect:  # the plan is a way to the end, unless it runs a battery as that cannot be run
            is_exact = ~system[BatteryModes].is_stated
            self._least = np.where(is_exact, self._level, self._least)

    def highest_worth(self, conditions: Conditions) -> Floats:
        """(rows, storage units): what a stored MWh costs from the dearest unit.

        Where all units are at their limits, a nodal price may be anything up to that of lost load. To believe it would
        fill a battery from the dearest unit for no gain. The least charge guards against real shortage instead.
        """
        system = self._system
        dearest = dearest_price(system, conditions)
        if system.settings.capped or system[UserTerms].costs:  # these add to the units' own prices
            dearest[:] = np.inf
        return dearest[:, None] / system[Storage].stored_per_mwh_taken

    @property
    def needs_prices(self) -> bool:
        """Whether it goes by the prices so far."""
        return self._level is None

    def terminal_value(self, first: int, window: Conditions, state: State, prices: Floats) -> TerminalValue:
        """For the likeliest `window` from step `first`. `prices` are that of the first forecast, and those so far."""
        storage = self._system[Storage]
        last = first + len(window) - 1
        hours_after = self._hours_after[last]
        if not hours_after:
            return TerminalValue.none(storage.end)
        if self._level is None:
            level = storage.end
            price = self._usual_price(prices)
            steepness = _SWING
            room = np.maximum(battery_room(self._system, window[-1:])[1][0], 0)
            least = storage.energy_needed(storage.end, _RESERVE * room, hours_after)
        else:
            level = self._level[last]
            price = self._price[last]
            steepness = _SWING * _TRUST_IN_A_PLAN
            least = self._least[last]
            room = self._room[last + 1 :]
        least = np.maximum(least, self._least_for_ramps(first, window, state, room))

        power = np.minimum(window.p_max[:, storage.unit], _FASTEST * storage.capacity)
        within_reach = storage.trajectory(
            state[ENERGY], _NEARLY_FULL_POWER * power, self._system.hours[first : last + 1]
        )[-1]
        fastest = storage.energy_after(0.0, power, 1.0)
        span = np.maximum(storage.highest - storage.lowest, 1e-9)
        # Toward the run's end there is less and less time to make up for a charge that is off its level.
        urgency = np.clip(span / np.maximum(np.abs(fastest).max(axis=0), 1e-9) / hours_after, 1, _MOST_URGENCY)
        square = steepness * np.maximum(np.abs(price), self._typical_price) / span * urgency
        least_worth = _LEAST_WORTH * self._typical_price
        least_price = np.where(price < -least_worth, price, least_worth)
        return TerminalValue(np.maximum(np.minimum(least, within_reach), 0), level, price, square, least_price)

    def _least_for_ramps(self, first: int, window: Conditions, state: State, room: Floats) -> Floats | float:
        """A battery with a ramp may end the window discharging, and then needs time before it can charge again."""
        system = self._system
        storage = system[Storage]
        ramps = system[Ramps]
        has_ramp = np.isfinite(ramps.up[storage.unit])
        if not has_ramp.any():
            return 0.0
        within, after = np.split(system.hours[first:], [len(window)])
        floor, _ = ramps.reach(state[PREVIOUS_P][storage.unit], within.sum(), storage.unit)
        at_end = np.maximum(window.p_min[-1, storage.unit], floor)
        with np.errstate(invalid="ignore"):  # no limit on the power, and none on its rise
            _, ceiling = ramps.reach(at_end, np.cumsum(after)[:, None], storage.unit)
            reached = storage.trajectory(storage.end, np.minimum(ceiling, room), after)[-1]
        return np.where(has_ramp, storage.end - np.maximum(reached - storage.end, 0), 0.0)

    def _usual_price(self, prices: Floats) -> Floats:
        first_guess = prices[0]
        seen = prices[1:]
        median = np.nan_to_num(np.median(seen, axis=0) if len(seen) else first_guess)
        plausible = (np.abs(first_guess) < _PLAUSIBLE * np.abs(median)) & (
            np.abs(median) < _PLAUSIBLE * np.abs(first_guess)
        )
        share_to_come = 1 - len(seen) / len(self._hours_after)
        return median + np.where(plausible, first_guess - median, 0.0) * share_to_come


def _plan(system: System, expected: Conditions) -> tuple[Floats, Floats] | None:
    """(steps, storage units): the charge after each step of the best schedule, and what one more MWh would save."""
    problem = Opf(system, expected)
    stored = problem.block.built[Storage]
    problem.program.add_linear(OBJECTIVE, _HOLDING_PRICE * problem.block.rows.weight[:, None], stored.energy[0])
    solution = attempt(problem.program)
    if not solution.solved:
        return None
    level, price = np.zeros((2, len(expected), len(system[Storage].unit)))
    level[:, stored.batteries] = solution.z[stored.energy[0]] * problem.scale.mva
    multipliers = solution.multipliers[stored.balance[0, 1:]]
    price[:-1, stored.batteries] = -multipliers * problem.scale.price * system.hours.mean()
    return level, price


def _least_charge(system: System, room: Floats) -> Floats:
    """(steps, storage units): the charge after each step that serves all later load and reaches the end charge."""
    storage = system[Storage]
    power = np.where(room > 0, _RESERVE * room, room)
    least = np.tile(storage.end, (len(power), 1))
    for step in range(len(power) - 1, 0, -1):
        needed = storage.energy_needed(least[step], power[step], system.hours[step])
        least[step - 1] = np.clip(needed, storage.lowest, storage.highest)
    return least
