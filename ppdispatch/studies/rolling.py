"""Rolling dispatch (Rahmani-andebili and Venayagamoorthy)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import choice, number, whole
from ppdispatch.arrays import Floats
from ppdispatch.elements.columns import UNIT_TABLES
from ppdispatch.errors import DispatchError, InputError, warn
from ppdispatch.grid.points import Points
from ppdispatch.grid.settings import ByPollutant
from ppdispatch.model.window import State
from ppdispatch.results.base import Stack
from ppdispatch.results.schedule import RollingResult
from ppdispatch.search.annealing import Annealing
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.foresight import Foresight, Guide
from ppdispatch.studies.remarks import remark_on, remark_on_costs, remark_on_gap
from ppdispatch.studies.roller import Roller
from ppdispatch.studies.schedule import Profiles, read_horizon


def run_rolling(
    net: pandapowerNet,
    profiles: Profiles,
    *,
    horizon: int,
    grid: str = "ac",
    forecast: str | Callable[[Profiles, pd.Index], Profiles] = "persistence",
    history: Profiles | None = None,
    day_ahead: Profiles | None = None,
    search: str | Annealing = "direct",
    gap: float = 1e-3,
    resume: RollingResult | None = None,
    objective: str = "cost",
    emission_price: ByPollutant = 0.0,
    emission_cap: ByPollutant = None,
    flow_limit: str | None = None,
    optimize_taps: bool | None = None,
    duration_h: float | None = None,
    lost_load_cost_per_mwh: float | None = 10_000.0,
    spill_cost_per_mwh: float | None = 1_000.0,
    seed: int = 0,
    progress: bool | None = None,
    **options: Any,
) -> RollingResult:
    """Dispatch step by step, each time looking `horizon` steps ahead. `profiles` are what really comes.

    After Ctrl-C, the steps done so far are returned; the error of a window that fails has them as `.partial`.

    Args:
        forecast: "perfect", "persistence", "neural", or `forecast(past_profiles, times)` giving profiles for `times`.
        history: earlier profiles. They train "neural", and the forecast's errors on them give three scenarios.
        day_ahead: a forecast of the whole run, which says what stored energy is worth beyond a window. The default
            is the history's usual day.
        search: "direct", "anneal", or an `Annealing` with other settings.
        gap: as in `run_schedule`, for each window.
        resume: the result of an unfinished run with the same arguments, to go on from.
        optimize_taps: as in `run_opf`. Taps are chosen for the first step, and stay.

    The other arguments are those of `run_schedule`.
    """
    inputs, times = read_horizon(net, profiles, dict(locals()))
    system, workers = inputs.system, Workers(1, progress)
    whole("horizon", horizon, 1), whole("seed", seed, 0), number("gap", gap, 0, 1)
    annealing = search if isinstance(search, Annealing) else None
    if annealing is None and choice("search", search, ("direct", "anneal")) == "anneal":
        annealing = Annealing()
    if objective == "emission" and inputs.movable[system.storage.unit].any() and horizon < len(times):
        raise InputError(
            "objective='emission' gives no prices by which to value stored energy beyond a window. "
            "Use a high emission_price."
        )
    if resume is not None and not (isinstance(resume, RollingResult) and resume.index.equals(times[: len(resume)])):
        raise InputError("resume must be the result of run_rolling for the first steps of these profiles.")
    remark_on_costs(system)
    foresight = Foresight(net, inputs, profiles, forecast, history, horizon, seed)
    expected = foresight.expected_run(day_ahead) if horizon < len(times) else None
    guide = Guide(inputs, None if expected is None else foresight.conditions(expected[None]))
    roller = Roller(inputs, times, foresight, guide, horizon, gap)
    first = 0 if resume is None else len(resume)
    done: list[Any] = []
    prices = np.vstack([guide.prices(roller.start), np.empty((len(times), len(system.storage.unit)))])
    state = _resumed(roller, resume, prices) if resume is not None and first else roller.first_state

    def result() -> RollingResult:
        stated = {
            "horizon": horizon,
            "forecast": forecast if isinstance(forecast, str) else "callable",
            "seed": seed,
            "steps": len(times),
        }
        points = Points.stack(done) if done else roller.start[:0]
        stack = Stack.of(
            system, points, times[: first + len(done)], search="anneal" if annealing else "direct", **stated
        )
        if resume is not None and first:
            values = {
                key: np.concatenate([resume._stack.values[key], stack.values[key]])
                for key in stack.values
                if key in resume._stack.values
            }
            stack = replace(stack, values=values)
        return RollingResult(stack, foresight.error_table)

    try:
        with workers.bar(len(times) - first, "Rolling dispatch", "steps") as bar:
            for step in range(first, len(times)):
                points, state = roller.step(step, state, prices[: step + 1], annealing, seed)
                prices[step + 1] = guide.prices(points)
                done.append(points)
                bar.update()
    except KeyboardInterrupt:
        warn(f"Interrupted after {first + len(done)} of {len(times)} steps. Pass this result as resume= to go on.")
    except DispatchError as error:
        error.partial = result()
        raise
    finished = result()
    remark_on(system, finished, "steps")
    remark_on_gap(system, finished, gap)
    return finished


def _resumed(roller: Roller, earlier: RollingResult, prices: Floats) -> State:
    """The state after an earlier result's steps. Their prices are put in `prices`."""
    system, storage, units = roller.system, roller.system.storage, roller.system.units
    p = np.zeros((len(earlier), len(units)))
    for et in UNIT_TABLES:
        if len(units.of(et)):
            p[:, units.of(et)] = earlier[et, "p_mw"][units.element[units.of(et)]]
    prices[1 : len(earlier) + 1] = earlier["bus", "lam_p"].to_numpy()[:, units.bus[storage.unit]]
    energy = storage.energy + system.hours[: len(earlier)] @ storage.stored(p[:, storage.unit])
    return State(p[-1], energy, storage.directions(p[:, storage.unit], roller.first_state.direction)[-1])
