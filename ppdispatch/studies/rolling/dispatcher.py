"""One step of a rolling dispatch: plan the window on the forecast, and settle its first step against what came."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.components.battery_modes import BatteryModes
from ppdispatch.components.component import active
from ppdispatch.components.market import Market
from ppdispatch.components.ramps.ramp_limits import Ramps
from ppdispatch.components.storage import END_ENERGY, ENERGY, Storage
from ppdispatch.components.user.terms import UserTerms
from ppdispatch.errors import InfeasibleError, SolverError
from ppdispatch.grid.conditions import PREVIOUS_P, TAP_POS, Conditions, State
from ppdispatch.grid.system import System
from ppdispatch.model.rounding import TOLERANCE
from ppdispatch.points.points import Points
from ppdispatch.problems.opf import Opf
from ppdispatch.problems.window import Mode, Task, TerminalValue
from ppdispatch.search.annealing import Annealing
from ppdispatch.studies.rolling.annealing import annealed_powers
from ppdispatch.studies.rolling.forecaster import Forecaster
from ppdispatch.studies.rolling.room import dearest_price, leeway
from ppdispatch.studies.rolling.terminal_value import Valuation
from ppdispatch.studies.rolling.windows import SolvedWindow, Windows
from ppdispatch.studies.solving import by_step, solve, start_without_relief

_NOISE = 10 * TOLERANCE  # a power or an energy below this, in the solver's units, is not reported
_PENALTY = 10.0  # a missing MWh costs this many times what the dearest way to get one does
_DEAREST_RANGE = (100.0, 1e5)  # in typical prices
_SAME_RELIEF = 1.01  # relief within this factor counts as no more


@dataclass(frozen=True)
class Plan:
    """The batteries' powers (steps, batteries), NaN without a plan. `solved` is the window with them, if known."""

    power: Floats
    gap: float = 0.0
    solved: SolvedWindow | None = None


class _Decision(NamedTuple):
    """A settled step, with its widest gap, the batteries' set-points, and the conditions that it had."""

    settled: SolvedWindow
    gap: float
    set_points: Floats
    conditions: Conditions


class Dispatcher:
    """`fallbacks` lists the steps at which it could not do as usual, by what it did instead."""

    def __init__(
        self,
        system: System,
        times: pd.Index,
        forecaster: Forecaster,
        expected: Conditions | None,
        horizon: int,
        annealing: Annealing | None,
        seed: int,
    ) -> None:
        self._system = system
        self._times = times
        self._forecaster = forecaster
        self._horizon = horizon
        self._annealing = annealing
        self._seed = seed
        self._storage = system[Storage]
        first_window = forecaster.conditions(forecaster.scenarios(0, min(horizon, len(times)))[:1], 0)
        self.start = _starting_point(system, first_window)
        self._windows = Windows(system, first_window[:1], self.start, forecaster.weights)
        self._batteries = self._windows.batteries
        self._valuation = Valuation(system, expected, self._windows.scale.price, perfect=forecaster.perfect)
        # The price at each storage unit's bus: in the first forecast, and then in each step that is done.
        self._prices = np.empty((len(times) + 1, len(self._storage.unit)))
        self._note_prices(0, self.start.price_p[:, system.units.node[self._storage.unit]], first_window[:1])
        self.fallbacks: dict[str, list[object]] = {}

    @property
    def rejected(self) -> list[str]:
        """A reason for each first answer of a window that failed verification."""
        return self._windows.rejected

    def resume(self, prices: Floats) -> None:
        """Go on after the steps that had these prices at the storage units' buses."""
        self._note_prices(1, prices, self._forecaster.conditions(self._forecaster.series[None, : len(prices)], 0))

    def step(self, step: int, state: State) -> tuple[Points, State]:
        """The step's point, and the state after it.

        A window gets its share, by hours, of what is left of a user's limit over the horizon. If the step then has no
        solution, or would shed or spill less without the share, the window may use all that is left.
        """
        steps = min(self._horizon, len(self._times) - step)
        user = self._system[UserTerms]
        if not user.has_horizon_constraints:
            return self._record(step, self._decide(step, steps, state), state)
        hours = self._system.hours[step:]
        share = 1.0 if steps == len(hours) else hours[:steps].sum() / hours.sum()
        paced = None
        if share < 1:
            with suppress(InfeasibleError):
                paced = self._decide(step, steps, state | user.for_window(state, share, loosely=False))
        if paced is not None and not paced.settled.most_relief.any():
            return self._record(step, paced, state)
        loose = self._decide(step, steps, state | user.for_window(state, share, loosely=True))
        noise = _NOISE * self._windows.scale.mva
        if paced is not None and loose.settled.most_relief.sum() >= paced.settled.most_relief.sum() - noise:
            return self._record(step, paced, state)
        if share < 1:
            self._fell_back(
                "the window's share of a limit over the horizon would not do, so it had all that was left", step
            )
        return self._record(step, loose, state)

    def _conditions(self, series: Floats, step: int, state: State) -> Conditions:
        conditions = self._forecaster.conditions(series, step)
        return replace(
            conditions, state=state, more=conditions.more | {TAP_POS: self.start.tap.repeat(len(conditions), 0)}
        )

    def _decide(self, step: int, steps: int, state: State) -> _Decision:
        """Plan the window, and settle its first step."""
        forecast = self._forecaster.scenarios(step, steps)
        updated = forecast.copy()
        updated[:, 0] = self._forecaster.series[step]
        scenarios = self._conditions(forecast, step, state)
        as_forecast = (updated == forecast).all()
        known_now = scenarios if as_forecast else self._conditions(updated, step, state)
        task = Task(known_now, self._terminal_value(step, _likeliest(scenarios, steps), state))

        # Batteries that are not adjustable get their set-points before the step is known. The others follow what came.
        is_adjustable = self._system[Market].adjustable[self._batteries]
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

        settled = self._settle(
            step, replace(task, conditions=_likeliest(known_now, steps), set_points=set_points), plan
        )
        return _Decision(settled, max(plan.gap, settled.gap), set_points, known_now)

    def _plan(self, step: int, steps: int, task: Task) -> Plan:
        """The best powers for all scenarios, else for the likeliest. Where even that has no solution, none."""
        tasks = [task]
        if len(task.conditions) > steps:
            tasks.append(replace(task, conditions=task.conditions[:steps], leeway=0.0))
        for tried in tasks:
            if (plan := self._search(step, steps, tried)) is not None:
                if tried is not task:
                    self._fell_back("a scenario had no solution, so the plan was made on the likeliest alone", step)
                return plan if len(task.conditions) == steps else replace(plan, solved=None)
        if self._annealing is not None:  # settlement must not do the search's work
            self._fell_back("annealing found no feasible plan, so the batteries' set-points were zero", step)
            return Plan(np.zeros((steps, len(self._batteries))))
        self._fell_back("the forecast had no solution, so the batteries followed what came", step)
        return Plan(np.full((steps, len(self._batteries)), np.nan))

    def _making_up(self, step: int, plan: Plan, task: Task, forecast: Conditions) -> Plan:
        """A battery that the forecast leaves short of its least charge is set to make that up, should there be room."""
        storage = self._storage
        energy = task.state[ENERGY]
        hours = self._system.hours[step : step + len(plan.power)]
        is_decision = np.isin(storage.unit, self._batteries)
        power = np.zeros((len(hours), len(storage.unit)))
        power[:, is_decision] = plan.power
        planned = storage.trajectory(energy, power, hours)
        short = (task.terminal.least - planned[-1]) * is_decision
        if not (is_short := short > _NOISE * self._windows.scale.mva).any():
            return plan
        wanted = storage.power_to_reach(planned[0] + short, energy, hours[0])
        most = np.fmin(forecast.p_max[0, storage.unit], storage.power_range(task.state[ENERGY], hours[0])[1])
        raised = np.minimum(wanted, most)
        power[0] = np.where(is_short & (np.abs(raised) >= self._system[BatteryModes].min_running), raised, power[0])
        return Plan(power[:, is_decision], plan.gap)

    def _search(self, step: int, steps: int, task: Task) -> Plan | None:
        """By annealing, or by a solve that keeps the least charge and, failing that, one that pays for missing it."""
        if self._annealing is not None:
            batch = self._windows.batch(step, steps, task, Mode.HELD)
            rng = np.random.default_rng([self._seed, step])
            power = annealed_powers(batch, self._with_penalty(task), self._annealing, rng)
            return None if power is None else Plan(power)
        solved = None
        if np.isnan(task.set_points).all():
            solved = self._windows.solve(step, steps, task, Mode.FREE, quickly=not self._forecaster.perfect)
        solved = solved or self._windows.solve(step, steps, self._with_penalty(task), Mode.YIELDING)
        return None if solved is None else Plan(solved.points.p[:, self._batteries], solved.gap, solved)

    def _settle(self, step: int, task: Task, plan: Plan) -> SolvedWindow:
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

    def _yielding(self, step: int, task: Task) -> SolvedWindow | None:
        """Shed and spill only what batteries that are free of all duties would. Within that, keep to those duties."""
        steps = len(task.conditions)
        unbound = self._windows.solve(step, steps, task, Mode.YIELDING)
        if unbound is None:
            return None
        bound = replace(self._with_penalty(task), most_relief=unbound.most_relief)
        best = self._windows.solve(step, steps, bound, Mode.YIELDING) or unbound
        # The penalty is no price that anybody pays, so nodal prices come from a solve without it.
        priced = self._with_batteries_at(step, task, best.points.p[:, self._batteries])
        return priced if priced and (priced.most_relief <= _SAME_RELIEF * best.most_relief + TOLERANCE).all() else best

    def _with_batteries_at(
        self, step: int, task: Task, power: Floats, *, stopping: bool = False
    ) -> SolvedWindow | None:
        """The other units' dispatch. None without a solution, or if the batteries' own limits forbid the first step."""
        conditions = task.conditions
        margin = TOLERANCE * self._windows.scale.mva
        lower = conditions.p_min[0, self._batteries]
        upper = conditions.p_max[0, self._batteries]
        if not ((power[0] >= lower - margin) & (power[0] <= upper + margin)).all():
            return None
        if not stopping and self._breaks_ramps(step, task.state, power[0]):
            return None
        held = replace(task, conditions=conditions.holding(self._batteries, power))
        return self._windows.solve(step, len(conditions), held, Mode.HELD)

    def _breaks_ramps(self, step: int, state: State, power: Floats) -> bool:
        floor, ceiling = self._system[Ramps].reach(
            state[PREVIOUS_P][self._batteries], self._system.hours[step], self._batteries
        )
        margin = TOLERANCE * self._windows.scale.mva
        return bool(((power < floor - margin) | (power > ceiling + margin)).any())

    def _explained(self, step: int, task: Task, mode: Mode) -> SolvedWindow:
        try:
            return self._windows.solve_or_explain(step, self._times, task, mode)
        except (InfeasibleError, SolverError) as error:
            error.args = (f"The window from step {self._times[step]} failed. {error}",)
            raise

    def _with_penalty(self, task: Task) -> Task:
        """The task with a price on a missing MWh that is above that of any way to get one."""
        system = self._system
        settings = self._system.settings
        dearest = dearest_price(system, task.conditions).max()
        dearest = max(dearest, settings.lost_load_cost_per_mwh or 0.0, settings.spill_cost_per_mwh or 0.0)
        in_typical_prices = np.clip(dearest / self._windows.scale.price, *_DEAREST_RANGE)
        return replace(task, penalty=_PENALTY * in_typical_prices / self._storage.stored_per_mwh_taken.min())

    def _terminal_value(self, step: int, window: Conditions, state: State) -> TerminalValue:
        if not len(self._batteries):
            return TerminalValue.none(state[ENERGY])
        return self._valuation.terminal_value(step, window, state, self._prices[: step + 1])

    def _record(self, step: int, decision: _Decision, state: State) -> tuple[Points, State]:
        """The step's point, with what it reports beyond an operating point's own, and the state after it."""
        system = self._system
        done = decision.settled.points[[0]]  # a copy, so that the rest of the window can be freed
        done.totals.update(gap=np.array([decision.gap]), duration_h=system.hours[[step]])
        after = state_after(system, state, done, system.hours[[step]])
        storage = self._storage
        if not len(storage.unit):
            return done, after
        mva = self._windows.scale.mva
        is_last = step == len(self._times) - 1
        yielded, missed = np.zeros((2, *done.p.shape))
        yielded[0, self._batteries] = np.abs(done.p[0, self._batteries] - decision.set_points)
        if is_last:
            missed[0, storage.unit] = (storage.end - after[ENERGY]) * np.isin(storage.unit, self._batteries)
        done.by_unit["yielded_mw"] = np.where(yielded > _NOISE * mva, yielded, 0.0)
        done.by_unit["missed_end_mwh"] = np.where(missed > _NOISE * mva, missed, 0.0)
        self._note_prices(step + 1, done.price_p[:, system.units.node[storage.unit]], decision.conditions[:1])
        return storage.with_end_binding(done, mva, ends_run=is_last), after

    def _note_prices(self, first: int, prices: Floats, conditions: Conditions) -> None:
        if self._valuation.needs_prices:
            self._prices[first : first + len(prices)] = np.minimum(prices, self._valuation.highest_worth(conditions))

    def _fell_back(self, how: str, step: int) -> None:
        self.fallbacks.setdefault(how, []).append(self._times[step])


def state_after(system: System, state: State, points: Points, hours: Floats) -> State:
    """The state after some steps, with a point and a length for each."""
    after = state | {PREVIOUS_P: points.p[-1]}
    for component in active(system):
        after |= component.state_after(system, state, points, hours)
    return after


def _likeliest(scenarios: Conditions, steps: int) -> Conditions:
    return scenarios if len(scenarios) == steps else scenarios[:steps]


def _starting_point(system: System, window: Conditions) -> Points:
    """One operating point near those to come. It gives the solvers their starts, a first price, and the taps.

    Taps are chosen for the first window. A forecast that has no solution must not stop the run, so this asks less and
    less of it.
    """
    hours = tuple(system.hours[: len(window)])
    one_step = system.having(hours=hours[:1]).with_component(UserTerms(constraints=(), costs=()))
    batteries = system[Storage].unit[window.movable[system[Storage].unit]]
    tries = [
        partial(Opf, one_step, window[:1].holding(batteries, 0.0), alone=True),
        partial(Opf, one_step, window[:1], alone=True),
    ]
    if (of_a_step := system[UserTerms].of_single_steps()).is_active(system):
        with_terms = one_step.with_component(of_a_step)
        tries.insert(0, partial(Opf, with_terms, window[:1].holding(batteries, 0.0), alone=True))
    if len(system.taps) and (len(window) > 1 or system[UserTerms].is_active(system)):
        is_whole_run = len(window) == len(system.hours)
        no_end = {END_ENERGY: np.full(len(system[Storage].unit), -np.inf)}
        first_window = window if is_whole_run else replace(window, state=window.state | no_end)
        tries.insert(0, partial(Opf, system.having(hours=hours), first_window))
    for make in tries:
        problem = make()
        start_without_relief(problem)
        with suppress(InfeasibleError, SolverError):
            return solve(problem, by_step(None)).points[:1]
    return Opf(one_step, window[:1].having(TAP_POS, system.taps.present), alone=True).start_points()
