"""One step of a rolling dispatch: plan the window on the forecast, and settle its first step against what came."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.errors import InfeasibleError, SolverError
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System
from ppdispatch.model.opf import Opf
from ppdispatch.model.program import TOLERANCE
from ppdispatch.model.state import State
from ppdispatch.model.window import Mode, Task, TerminalValue
from ppdispatch.search.annealing import Annealing
from ppdispatch.studies.rolling.annealing import annealed_powers
from ppdispatch.studies.rolling.forecaster import Forecaster
from ppdispatch.studies.rolling.room import dearest_price, leeway
from ppdispatch.studies.rolling.terminal_value import Valuation
from ppdispatch.studies.rolling.windows import Solved, Windows
from ppdispatch.studies.schedule import optimum

_NOISE = 10 * TOLERANCE  # a power or an energy below this, in the solver's units, is not reported
_INSISTENCE = 10.0  # a missing MWh costs this many times what the dearest way to get one does


@dataclass(frozen=True)
class Plan:
    """The batteries' powers (steps, batteries), NaN without a plan. `solved` is the window with them, if known."""

    power: Floats
    gap: float = 0.0
    solved: Solved | None = None


class Dispatcher:
    """`fallbacks` lists the steps at which it could not do as usual, by what it did instead."""

    def __init__(
        self,
        system: System,
        times: pd.Index,
        forecaster: Forecaster,
        expected: Conditions | None,
        horizon: int,
        gap: float,
        annealing: Annealing | None,
        seed: int,
    ) -> None:
        self._system = system
        self._times = times
        self._forecaster = forecaster
        self._horizon = horizon
        self._annealing = annealing
        self._seed = seed
        first_window = forecaster.conditions(forecaster.scenarios(0, min(horizon, len(times)))[:1])
        self._batteries = system.storage.unit[first_window.movable[system.storage.unit]]
        self._ramps = system.bounds("ramp")
        self.start = _starting_point(system, first_window)
        self._windows = Windows(system, first_window[:1], self.start, forecaster.weights, gap)
        self._valuation = Valuation(system, expected, self._windows.scale.price, perfect=forecaster.perfect)
        # The price at each storage unit's bus: in the first forecast, and then in each step that is done.
        self._prices = np.empty((len(times) + 1, len(system.storage.unit)))
        self._note_prices(0, self.start.price_p[:, system.units.node[system.storage.unit]], first_window[:1])
        self.fallbacks: dict[str, list[object]] = {}

    def resume(self, prices: Floats) -> None:
        """Go on after the steps that had these prices at the storage units' buses."""
        self._note_prices(1, prices, self._forecaster.conditions(self._forecaster.series[None, : len(prices)]))

    def step(self, step: int, state: State) -> tuple[Points, State]:
        steps = min(self._horizon, len(self._times) - step)
        forecast = self._forecaster.scenarios(step, steps)
        updated = forecast.copy()
        updated[:, 0] = self._forecaster.series[step]
        scenarios = self._forecaster.conditions(forecast)
        as_forecast = (updated == forecast).all()
        known_now = scenarios if as_forecast else self._forecaster.conditions(updated)
        terminal = self._terminal_value(step, scenarios[:steps], state)
        task = Task(known_now, state, terminal, self.start.tap[0])

        # Batteries that are not adjustable get their set-points before the step is known. The others follow what came.
        is_adjustable = self._system.adjustable[self._batteries]
        plan = Plan(np.zeros((steps, len(self._batteries))))
        set_points = np.full(len(self._batteries), np.nan)
        if not is_adjustable.all():
            room = np.maximum(leeway(self._system, scenarios, steps), is_adjustable) if len(forecast) > 1 else 0.0
            plan = self._plan(step, steps, replace(task, conditions=scenarios, leeway=room))
            if not as_forecast:
                plan = self._making_up(step, plan, task, scenarios)
            set_points[~is_adjustable] = plan.power[0, ~is_adjustable]
        if is_adjustable.any() and (is_adjustable.all() or not as_forecast):
            plan = self._plan(step, steps, replace(task, set_points=set_points))
        elif not as_forecast:
            plan = replace(plan, solved=None)
        if self._annealing is not None:
            set_points = plan.power[0]

        settled = self._settle(step, replace(task, conditions=known_now[:steps], set_points=set_points), plan)
        return self._record(step, settled, plan, set_points, known_now[:1], state)

    def _plan(self, step: int, steps: int, task: Task) -> Plan:
        """The best powers for all scenarios, else for the likeliest. Where even that has no solution, none."""
        tasks = [task]
        if len(task.conditions) > steps:
            tasks.append(replace(task, conditions=task.conditions[:steps], leeway=0.0))
        for own in tasks:
            if (plan := self._search(step, steps, own)) is not None:
                if own is not task:
                    self._fell_back("a scenario had no solution, so the plan was made on the likeliest alone", step)
                return plan if len(task.conditions) == steps else replace(plan, solved=None)
        if self._annealing is not None:  # settlement must not do the search's work
            self._fell_back("annealing found no feasible plan, so the batteries' set-points were zero", step)
            return Plan(np.zeros((steps, len(self._batteries))))
        self._fell_back("the forecast had no solution, so the batteries followed what came", step)
        return Plan(np.full((steps, len(self._batteries)), np.nan))

    def _making_up(self, step: int, plan: Plan, task: Task, forecast: Conditions) -> Plan:
        """A battery that the forecast leaves short of its least charge is set to make that up, should there be room."""
        storage, hours = self._system.storage, self._system.hours[step : step + len(plan.power)]
        is_decision = np.isin(storage.unit, self._batteries)
        power = np.zeros((len(hours), len(storage.unit)))
        power[:, is_decision] = plan.power
        short = (task.terminal.least - task.state.energy - hours @ storage.stored(power)) * is_decision
        if not (is_short := short > _NOISE * self._windows.scale.mva).any():
            return plan
        wanted = storage.power_for(storage.stored(power[0]) + short / hours[0])
        most = np.fmin(forecast.p_max[0, storage.unit], storage.power_range(task.state.energy, hours[0])[1])
        raised = np.minimum(wanted, most)
        power[0] = np.where(is_short & (np.abs(raised) >= storage.min_running), raised, power[0])
        return Plan(power[:, is_decision], plan.gap)

    def _search(self, step: int, steps: int, task: Task) -> Plan | None:
        if self._annealing is not None:
            batch = self._windows.batch(step, steps, task, Mode.HELD)
            rng = np.random.default_rng([self._seed, step])
            power = annealed_powers(batch, self._insisting(task), self._annealing, rng)
            return None if power is None else Plan(power)
        solved = None
        if np.isnan(task.set_points).all():
            solved = self._windows.solve(step, steps, task, Mode.FREE, quickly=not self._forecaster.perfect)
        solved = solved or self._windows.solve(step, steps, self._insisting(task), Mode.YIELDING)
        return None if solved is None else Plan(solved.points.p[:, self._batteries], solved.gap, solved)

    def _settle(self, step: int, task: Task, plan: Plan) -> Solved:
        """The step as it came. The rest of the window stays in view, so that slow units are not caught out."""
        steps = len(task.conditions)
        as_planned = plan.solved if plan.solved and plan.solved.mode is Mode.FREE else None
        as_planned = as_planned or self._with_batteries_at(step, task, plan.power) or plan.solved
        is_final = not len(self._batteries) or (self._forecaster.perfect and self._horizon >= len(self._times))
        if as_planned and (not as_planned.most_relief.any() or (is_final and self._annealing is None)):
            return as_planned
        if len(self._batteries) and (yielded := self._yielding(step, task)):
            return yielded
        if as_planned:
            return as_planned

        alone = replace(task, conditions=task.conditions[:1])
        if steps > 1:
            self._fell_back("the rest of the window had no solution, so the step was settled by itself", step)
            alone = replace(alone, terminal=self._terminal_value(step, alone.conditions, task.state))
        if not len(self._batteries):
            return self._with_batteries_at(step, alone, plan.power[:1]) or self._explained(step, alone, Mode.HELD)
        if steps > 1 and (yielded := self._yielding(step, alone)):
            return yielded
        if idle := self._with_batteries_at(step, alone, np.zeros((1, len(self._batteries))), stopping=True):
            self._fell_back("only idle batteries gave a solution, so they stopped whatever their ramps", step)
            return idle
        return self._explained(step, alone, Mode.YIELDING)

    def _yielding(self, step: int, task: Task) -> Solved | None:
        """Shed and spill only what batteries that are free of all duties would. Within that, keep to those duties."""
        steps = len(task.conditions)
        unbound = self._windows.solve(step, steps, task, Mode.YIELDING)
        if unbound is None:
            return None
        bound = replace(self._insisting(task), most_relief=unbound.most_relief)
        best = self._windows.solve(step, steps, bound, Mode.YIELDING) or unbound
        # The insistence is no price that anybody pays, so nodal prices come from a solve without it.
        priced = self._with_batteries_at(step, task, best.points.p[:, self._batteries])
        return priced if priced and (priced.most_relief <= 1.01 * best.most_relief + TOLERANCE).all() else best

    def _with_batteries_at(self, step: int, task: Task, power: Floats, *, stopping: bool = False) -> Solved | None:
        """The other units' dispatch. None without a solution, or if the batteries' own limits forbid the first step."""
        conditions, margin = task.conditions, TOLERANCE * self._windows.scale.mva
        lower, upper = conditions.p_min[0, self._batteries], conditions.p_max[0, self._batteries]
        if not ((power[0] >= lower - margin) & (power[0] <= upper + margin)).all():
            return None
        if not stopping and self._breaks_ramps(step, task.state, power[0]):
            return None
        held = replace(task, conditions=conditions.holding(self._batteries, power))
        return self._windows.solve(step, len(conditions), held, Mode.HELD)

    def _breaks_ramps(self, step: int, state: State, power: Floats) -> bool:
        change = (power - state.p[self._batteries]) / self._system.hours[step]
        margin = TOLERANCE * self._windows.scale.mva / self._system.hours[step]
        fastest_fall, fastest_rise = (rate[self._batteries] for rate in self._ramps)
        return bool(((change < fastest_fall - margin) | (change > fastest_rise + margin)).any())

    def _explained(self, step: int, task: Task, mode: Mode) -> Solved:
        try:
            return self._windows.solve_or_explain(step, self._times[step], task, mode)
        except (InfeasibleError, SolverError) as error:
            error.args = (f"The window from step {self._times[step]} failed. {error}",)
            raise

    def _insisting(self, task: Task) -> Task:
        system, settings = self._system, self._system.settings
        dearest = dearest_price(system, task.conditions).max()
        dearest = max(dearest, settings.lost_load_cost_per_mwh or 0.0, settings.spill_cost_per_mwh or 0.0)
        in_typical_prices = np.clip(dearest / self._windows.scale.price, 100.0, 1e5)
        return replace(task, insistence=_INSISTENCE * in_typical_prices / system.storage.charge_efficiency.min())

    def _terminal_value(self, step: int, window: Conditions, state: State) -> TerminalValue:
        if not len(self._batteries):
            return TerminalValue.none(state.energy)
        return self._valuation.terminal_value(step, window, state, self._prices[: step + 1])

    def _record(
        self, step: int, settled: Solved, plan: Plan, set_points: Floats, came: Conditions, state: State
    ) -> tuple[Points, State]:
        """The step's point, with what it reports beyond an operating point's own, and the state after it."""
        system, storage = self._system, self._system.storage
        done = settled.points[[0]]  # a copy, so that the rest of the window can be freed
        done.totals.update(gap=np.array([plan.gap]), duration_h=system.hours[[step]])
        if not len(storage.unit):
            return done, replace(state, p=done.p[0])
        margin = _NOISE * self._windows.scale.mva
        energy, is_last = done.by_unit["energy"][0, storage.unit], step == len(self._times) - 1
        yielded, missed = np.zeros((2, *done.p.shape))
        yielded[0, self._batteries] = np.abs(done.p[0, self._batteries] - set_points)
        if is_last:
            missed[0, storage.unit] = (storage.end - energy) * np.isin(storage.unit, self._batteries)
        done.by_unit["yielded_mw"] = np.where(yielded > margin, yielded, 0.0)
        done.by_unit["missed_end_mwh"] = np.where(missed > margin, missed, 0.0)
        done.by_unit["end_energy"] = done.by_unit["energy"] * (1.0 if is_last else np.nan)
        self._note_prices(step + 1, done.price_p[:, system.units.node[storage.unit]], came)
        return done, State(done.p[0], energy, storage.directions(done.p[:, storage.unit], state.direction)[-1])

    def _note_prices(self, first: int, prices: Floats, conditions: Conditions) -> None:
        if self._valuation.needs_prices:
            self._prices[first : first + len(prices)] = np.minimum(prices, self._valuation.highest_worth(conditions))

    def _fell_back(self, how: str, step: int) -> None:
        self.fallbacks.setdefault(how, []).append(self._times[step])


def _starting_point(system: System, window: Conditions) -> Points:
    """One operating point near those to come. It gives the solvers their starts, a first price, and the taps.

    Taps are chosen for the first window. A forecast that has no solution must not stop the run, so this asks less and
    less of it.
    """
    batteries = system.storage.unit[window.movable[system.storage.unit]]
    hours = tuple(system.hours[: len(window)])
    unlinked = [limit for limit in system.limits if limit.quantity not in ("ramp", "energy", "end_energy")]
    alone = replace(system.having(hours=hours[:1]), limits=unlinked)
    tries = [(alone, window[:1].holding(batteries, 0.0)), (alone, window[:1])]
    if len(system.taps) and len(window) > 1:
        is_whole_run = len(window) == len(system.hours)
        limits = [limit for limit in system.limits if is_whole_run or limit.quantity != "end_energy"]
        tries.insert(0, (replace(system.having(hours=hours), limits=limits), window))
    for own, conditions in tries:
        try:
            return optimum(own, conditions, None)[:1]
        except (InfeasibleError, SolverError):
            continue
    model = Opf(alone, window[:1], free_taps=False)
    program = model.taps.fixed(model.program, system.taps.present)
    return model.points(program.within_bounds(program.start), np.zeros(len(program.row_lower)))
