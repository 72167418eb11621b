"""The steps of a rolling dispatch. A window's program is built once for each length, and solved warm."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.errors import SolverError
from ppdispatch.grid.conditions import Conditions, Inputs
from ppdispatch.grid.points import Points
from ppdispatch.model.scale import Scale
from ppdispatch.model.window import Outlook, State, Window
from ppdispatch.search.annealing import Annealing, anneal
from ppdispatch.solve.attempt import attempt
from ppdispatch.solve.relax import Infeasible, solve_or_relax
from ppdispatch.studies.batch import Batch
from ppdispatch.studies.foresight import Foresight, Guide
from ppdispatch.studies.schedule import optimum
from ppdispatch.studies.solving import infeasible


class Roller:
    def __init__(
        self, inputs: Inputs, times: pd.Index, foresight: Foresight, guide: Guide, horizon: int, gap: float
    ) -> None:
        self.system, self._times, self._foresight = inputs.system, times, foresight
        self._guide, self._horizon, self._gap = guide, horizon, gap
        storage = self.system.storage
        self.first_state = State(
            self.system.previous, storage.energy, np.sign(np.nan_to_num(self.system.previous[storage.unit]))
        )
        # The first step's forecast, solved alone and with the batteries idle, gives scales, taps and a first price.
        self._usual = foresight.conditions(foresight.scenarios(0, 1)[:1])
        alone = replace(
            self.system.having(hours=(float(self.system.hours[0]),)),
            limits=[x for x in self.system.limits if x.quantity not in ("ramp", "end_energy")],
        )
        batteries = storage.unit[self._usual.movable[storage.unit]]
        self.start = optimum(alone, self._usual.holding(batteries, 0.0), times[:1])
        self._batches: dict[tuple, Batch] = {}

    def step(
        self, step: int, state: State, prices: Floats, annealing: Annealing | None, seed: int
    ) -> tuple[Points, State]:
        """Plan the window, commit the batteries, and settle the step against what came."""
        steps = min(self._horizon, len(self._times) - step)
        scenarios, storage = self._foresight.scenarios(step, steps), self.system.storage
        outlook = self._guide.outlook(step, step + steps - 1, state, prices)
        came = scenarios[:1].copy()
        came[0, 0] = self._foresight.series[step]
        conditions, gap, points, power = self._foresight.conditions(scenarios), 0.0, None, np.zeros((steps, 0))
        if (units := storage.unit[conditions.movable[storage.unit]]).size and annealing is not None:
            power = self._anneal(step, conditions, state, outlook, annealing, np.random.default_rng([seed, step]))
        elif units.size:
            points, gap = self._solve(step, conditions, state, outlook, held=False)
            power = points.p[:steps, units]
        if points is None or len(scenarios) > 1 or (came != scenarios).any():
            # The rest of the window stays in view, so that slow units are not caught out by what is forecast.
            points = self._solve(
                step, self._foresight.conditions(came).holding(units, power), state, outlook, held=True
            )[0]
        done = points[[0]]
        done.totals.update(gap=np.array([gap]), duration_h=self.system.hours[[step]])
        done.by_unit["end_energy"] = done.by_unit["end_energy"] * (1.0 if step == len(self._times) - 1 else np.nan)
        energy = done.by_unit["energy"][0, storage.unit] if len(storage.unit) else state.energy
        return done, State(done.p[0], energy, storage.directions(done.p[:, storage.unit], state.direction)[-1])

    def _batch(self, step: int, rows: int, state: State, held: bool) -> Batch:
        steps = min(self._horizon, len(self._times) - step)
        hours, known = tuple(self.system.hours[step : step + steps]), np.isfinite(state.p)
        key = (hours, known.tobytes(), rows, held)
        if key not in self._batches:
            self._batches = {other: batch for other, batch in self._batches.items() if other[:2] == key[:2]}
            # The base case is the same whenever it is built, so that a run that was resumed repeats one that was not.
            usual = replace(self.first_state, p=np.where(known, self.start.p[0], np.nan))
            system = replace(
                self.system.having(hours=hours),
                previous=usual.p,
                limits=[x for x in self.system.limits if x.quantity != "end_energy"],
            )
            conditions = self._usual[np.zeros(rows, dtype=np.int64)]
            weights = self._foresight.weights if rows > steps else np.ones(1)
            window = Window(system, conditions, weights, Scale.of(system, self._usual), held=held)
            window.operation.start_at(self.start)
            outlook = Outlook(*np.outer([-np.inf, np.inf, 0, 0], np.ones(len(usual.energy))))
            base = window.cases(
                conditions.holding(window.units, 0.0) if held else conditions, usual, outlook, self.start.tap[0]
            )
            self._batches[key] = Batch(window, base, corners=True, gap=self._gap)
        return self._batches[key]

    def _solve(
        self, step: int, conditions: Conditions, state: State, outlook: Outlook, *, held: bool
    ) -> tuple[Points, float]:
        batch = self._batch(step, len(conditions), state, held)
        window = batch.model
        cases = window.cases(conditions, state, outlook, self.start.tap[0])
        found = batch.solutions(cases)
        if found.solved[0]:
            return window.points(found.z, found.multipliers), float(found.gap[0])
        program = window.program.case(cases, 0)
        outcome = solve_or_relax(program, attempt(program))
        remark = f"The window from step {self._times[step]} failed. "
        if isinstance(outcome, Infeasible):
            broken = window.violations(outcome.z, conditions, outlook)
            raise infeasible(
                self.system,
                broken.assign(row=self._times[step + broken.row.to_numpy(int)]).rename(columns={"row": "step"}),
                remark,
            )
        if not window.batteries[0].is_decided(outcome.z)[0]:
            raise SolverError(
                f"{remark}No way was found to run the batteries within their least power and their charge."
            )
        return window.points(outcome.z, outcome.multipliers), 0.0

    def _anneal(
        self,
        step: int,
        conditions: Conditions,
        state: State,
        outlook: Outlook,
        settings: Annealing,
        rng: np.random.Generator,
    ) -> Floats:
        """The batteries' powers (steps, batteries) by annealing; the other units are dispatched for each candidate."""
        batch, storage = self._batch(step, len(conditions), state, held=True), self.system.storage
        window = batch.model
        mine, hours = np.isin(storage.unit, window.units), window.system.hours[:, None]
        steps = len(hours)
        lower = conditions.p_min[: len(hours), storage.unit]
        upper = conditions.p_max[: len(hours), storage.unit]
        lower, upper = (np.clip(bound, -1e3 * window.scale.mva, 1e3 * window.scale.mva) for bound in (lower, upper))

        def repaired(power: Floats) -> Floats:
            power, energy = np.clip(power, lower, upper), np.tile(state.energy, (len(power), 1))
            ahead = (np.cumsum(hours[::-1], axis=0)[::-1] - hours)[:, 0]
            for k in range(steps):
                least = np.maximum(
                    np.minimum(storage.lowest, energy), outlook.least - storage.stored(upper[k]) * ahead[k]
                )
                most = np.minimum(
                    np.maximum(storage.highest, energy), outlook.most - storage.stored(lower[k]) * ahead[k]
                )
                low, high = (storage.power_for((level - energy) / hours[k]) for level in (least, most))
                wish = np.clip(np.fmin(np.fmax(power[:, k], low), high), lower[k], upper[k])
                small = np.abs(wish) < storage.min_running
                wish = np.where(small, np.where((low > 0) | (high < 0), np.sign(wish) * storage.min_running, 0.0), wish)
                power[:, k] = np.where(mine, wish, lower[k])
                energy = energy + hours[k] * storage.stored(power[:, k])
            return power

        def neighbours(power: Floats, count: int, heat: float) -> Floats:
            first, last = np.sort(
                rng.integers(-steps // 2, steps + steps // 2 + 1, (2, count, 1)).clip(0, steps - 1), axis=0
            )
            moved = ((np.arange(steps) >= first) & (np.arange(steps) <= last))[..., None] & (
                np.arange(len(mine)) == rng.choice(np.flatnonzero(mine), (count, 1, 1))
            )
            shifted = power + (upper - lower) * (0.03 + 0.3 * np.sqrt(heat)) * rng.standard_normal((count, 1, 1))
            level = (shifted * moved).sum(axis=(1, 2), keepdims=True) / moved.sum(axis=(1, 2), keepdims=True)
            return repaired(np.where(moved, np.where(rng.random((count, 1, 1)) < 0.5, shifted, level), power))

        base = window.cases(conditions.holding(window.units, 0.0), state, outlook, self.start.tap[0])
        columns = pd.Index(base.index).get_indexer(window.operation.p[:, window.units].ravel())

        def cost(power: Floats) -> Floats:
            cases = base[np.zeros(len(power), dtype=np.int64)]
            values = (
                np.tile(power[..., mine], (1, len(conditions) // steps, 1)).reshape(len(power), -1) / window.scale.mva
            )
            cases.lower[:, columns] = cases.upper[:, columns] = values
            found = batch.solutions(cases, fall_back=False)
            energy = state.energy + np.cumsum(hours * storage.stored(power), axis=1)
            total = (
                found.objective * window.money
                + storage.switching(power, state.direction).sum(axis=1)
                + outlook.cost(energy[:, -1])
            )
            beyond = (energy > np.maximum(storage.highest, state.energy) + 1e-9) | (
                energy < np.minimum(storage.lowest, state.energy) - 1e-9
            )
            return np.where(found.solved & ~(beyond & mine).any(axis=(1, 2)), total, np.inf)

        power, least = anneal(cost, neighbours, repaired(rng.uniform(lower, upper)[None])[0], settings, rng)
        if not np.isfinite(least):
            raise SolverError(
                f"The window from step {self._times[step]} failed: annealing found no feasible point. "
                "search='direct' gives the reason."
            )
        return power[:, mine]
