"""A window's battery powers by simulated annealing. The other units are dispatched for each candidate."""

from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.components.battery_modes import BatteryModes
from ppdispatch.components.ramps.ramp_limits import Ramps
from ppdispatch.components.storage import ENERGY, Storage
from ppdispatch.grid.conditions import PREVIOUS_P
from ppdispatch.model.scale import farthest_power
from ppdispatch.problems.window import Task, Window
from ppdispatch.search.annealing import Annealing, anneal
from ppdispatch.studies.batch import Batch
from ppdispatch.studies.rolling.room import battery_room

# The spread of a move, as shares of a battery's range: when cold, and added by heat.
_LEAST_MOVE = 0.03
_HOT_MOVE = 0.3
_ROUNDING = 1e-9  # MW or MWh by which a candidate may miss a limit


def annealed_powers(batch: Batch[Window], task: Task, settings: Annealing, rng: np.random.Generator) -> Floats | None:
    """(steps, batteries), for all scenarios. None if no candidate was feasible. The window holds batteries."""
    search = _Candidates(batch, task, rng)
    start = search.repaired(rng.uniform(*search.room)[None])[0]
    power, cost = anneal(search.cost, search.neighbours, start, settings, rng)
    return power[:, search.is_decision] if np.isfinite(cost) else None


class _Candidates:
    """Arrays of (candidates, steps, storage units)."""

    def __init__(self, batch: Batch[Window], task: Task, rng: np.random.Generator) -> None:
        """Work out what all candidates share: the powers' bounds, the room that the grid leaves, the charge needed."""
        window = batch.problem
        self._batch = batch
        self._task = task
        self._rng = rng
        self._storage = storage = window.system[Storage]
        self._hours = window.system.hours
        self.is_decision = np.isin(storage.unit, window.batteries)

        likeliest = task.conditions[: window.steps]
        far = farthest_power(window.system, task.conditions)
        self.lower = np.maximum(likeliest.p_min[:, storage.unit], -far)
        self.upper = np.minimum(likeliest.p_max[:, storage.unit], far)
        set_points = np.full(len(storage.unit), np.nan)
        set_points[self.is_decision] = task.set_points
        pinned = np.isfinite(set_points)
        self.lower[0, pinned] = self.upper[0, pinned] = set_points[pinned]
        least, most = (room.reshape(-1, *self.lower.shape) for room in battery_room(window.system, task.conditions))
        self.room = tuple(np.clip(room[0], self.lower, self.upper) for room in (least, most))
        # Where a scenario leaves less room than the likeliest, the powers yield to it, as they would in settlement.
        self._yielding_range = np.where(least > least[0], least, -np.inf), np.where(most < most[0], most, np.inf)
        self._ramps = window.system[Ramps]
        self._modes = window.system[BatteryModes]

        held = replace(task, conditions=task.conditions.holding(window.batteries, 0.0))
        self._base = window.cases(window.conditions_of(held))
        self._columns = self._base.columns(window.block.p[:, window.batteries].ravel())
        # After each step: the charge from which the fastest charging still reaches the window's least.
        self._needed = np.tile(task.terminal.least, (window.steps, 1))
        for step in range(window.steps - 1, 0, -1):
            self._needed[step - 1] = storage.energy_needed(self._needed[step], self.room[1][step], self._hours[step])

    def repaired(self, power: Floats) -> Floats:
        """Step by step, the nearest powers that keep the ramps, the range of the charge and the minimum power."""
        storage = self._storage
        min_running = self._modes.min_running
        power = power.copy()
        energy = np.tile(self._task.state[ENERGY], (len(power), 1))
        before = np.tile(self._task.state[PREVIOUS_P][storage.unit], (len(power), 1))
        for step, hours in enumerate(self._hours):
            to_empty, to_full = storage.power_range(energy, hours)
            to_stay_in_reach = np.minimum(storage.power_to_reach(self._needed[step], energy, hours), self.room[1][step])
            least = np.fmax(self.lower[step], to_empty)
            most = np.fmin(self.upper[step], to_full)
            floor, ceiling = np.clip(self._ramps.reach(before, hours, storage.unit), least, most)
            target = np.clip(np.fmax(power[:, step], to_stay_in_reach), floor, ceiling)
            must_run = (floor > 0) | (ceiling < 0) | (to_stay_in_reach > 0)
            at_minimum = np.sign(target) * min_running
            fits = must_run & (at_minimum >= floor) & (at_minimum <= ceiling)
            target = np.where(np.abs(target) < min_running, np.where(fits, at_minimum, 0.0), target)
            power[:, step] = before = np.where(self.is_decision, target, self.lower[step])
            energy = storage.energy_after(energy, before, hours)
        return power

    def neighbours(self, power: Floats, count: int, heat: float) -> Floats:
        """Each moves one battery over a stretch of steps: by a shift, or to one level.

        Half of them make up for that energy in one other step. Without those, a battery that must end at a given
        charge could trade a dear step for a cheap one only by way of a worse point.
        """
        rng = self._rng
        steps = len(self._hours)
        first, last = np.sort(
            rng.integers(-steps // 2, steps + steps // 2 + 1, (2, count, 1)).clip(0, steps - 1), axis=0
        )
        in_stretch = (np.arange(steps) >= first) & (np.arange(steps) <= last)
        battery = rng.choice(np.flatnonzero(self.is_decision), (count, 1, 1))
        moved = in_stretch[..., None] & (np.arange(len(self.is_decision)) == battery)
        spread = (self.upper - self.lower) * (_LEAST_MOVE + _HOT_MOVE * np.sqrt(heat))
        shifted = power + spread * rng.standard_normal((count, 1, 1))
        level = (shifted * moved).sum(axis=(1, 2), keepdims=True) / moved.sum(axis=(1, 2), keepdims=True)
        proposed = np.where(rng.random((count, 1, 1)) < 0.5, shifted, level)
        proposed = np.clip(np.where(moved, proposed, power), self.lower, self.upper)

        storage = self._storage
        hours = self._hours[:, None]
        gains = storage.energy_after(0.0, power, hours)
        gained = (storage.energy_after(0.0, proposed, hours) - gains).sum(axis=1, keepdims=True)
        other_step = np.arange(steps)[:, None] == rng.integers(steps, size=(count, 1, 1))
        makes_up = other_step & ~moved & (rng.random((count, 1, 1)) < 0.5)
        return self.repaired(np.where(makes_up, storage.power_to_reach(gains - gained, 0.0, hours), proposed))

    def cost(self, power: Floats) -> Floats:
        """The window's expected cost, with the switching and the value of what is left; infinite without a solution."""
        window = self._batch.problem
        storage = self._storage
        task = self._task
        cases = self._base[np.zeros(len(power), dtype=np.int64)]
        in_each_scenario = np.clip(power[:, None], *self._yielding_range)[..., self.is_decision]
        cases.lower[:, self._columns] = in_each_scenario.reshape(len(power), -1) / window.scale.mva
        cases.upper[:, self._columns] = cases.lower[:, self._columns]
        found = self._batch.solver.solve(cases, fall_back=False)

        left = storage.trajectory(task.state[ENERGY], power, self._hours)[:, -1]
        total = found.objective * window.money + np.nansum(task.terminal.cost(left), axis=-1)
        missing = np.maximum(task.terminal.least - left, 0)[:, self.is_decision]
        total += task.penalty * window.scale.price * np.nansum(missing, axis=-1)
        if window.system.settings.objective == "cost":
            total += self._modes.switching(window.system, power, task.state).sum(axis=(1, 2))
        within_limits = ((power >= self.lower - _ROUNDING) & (power <= self.upper + _ROUNDING)).all(axis=(1, 2))
        return np.where(found.solved & within_limits, total, np.inf)
