"""Rolling dispatch (Rahmani-andebili and Venayagamoorthy)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import choice, number, whole
from ppdispatch.errors import DispatchError, InputError, listing, warn
from ppdispatch.grid.points import Points
from ppdispatch.grid.settings import ByPollutant
from ppdispatch.grid.system import System
from ppdispatch.model.state import State
from ppdispatch.results.data import ResultData, data_of
from ppdispatch.results.schedule import RollingResult, missed_end_charges
from ppdispatch.schema import UNIT_TABLES
from ppdispatch.search.annealing import Annealing
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.remarks import remark_on, remark_on_costs, remark_on_gap
from ppdispatch.studies.rolling.dispatcher import Dispatcher
from ppdispatch.studies.rolling.forecaster import Forecaster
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
        optimize_taps: as in `run_opf`. Taps are chosen for the first window, and stay.

    The other arguments are those of `run_schedule`.
    """
    inputs, times = read_horizon(net, profiles, dict(locals()))
    system, workers = inputs.system, Workers(1, progress)
    whole("horizon", horizon, 1)
    whole("seed", seed, 0)
    number("gap", gap, 0, 1)
    annealing = search if isinstance(search, Annealing) else None
    if annealing is None and choice("search", search, ("direct", "anneal")) == "anneal":
        annealing = Annealing()
    if objective == "emission" and inputs.movable[system.storage.unit].any() and horizon < len(times):
        raise InputError(
            "objective='emission' gives no prices by which to value stored energy beyond a window. "
            "Use objective='cost', in which a high emission_price counts."
        )
    if resume is not None and not (isinstance(resume, RollingResult) and resume.index.equals(times[: len(resume)])):
        raise InputError("resume must be the result of run_rolling for the first steps of these profiles.")
    if resume is not None:
        _check_same_net(system, resume)
    remark_on_costs(system)
    forecaster = Forecaster(net, inputs, profiles, forecast, history, horizon, seed)
    whole_run = forecaster.expected_run(day_ahead) if horizon < len(times) else None
    expected = None if whole_run is None else forecaster.conditions(whole_run[None])
    dispatcher = Dispatcher(system, times, forecaster, expected, horizon, gap, annealing, seed)
    earlier = resume if resume is not None and len(resume) else None
    first = 0 if earlier is None else len(earlier)
    state = State.of(system) if earlier is None else _resumed(system, dispatcher, earlier)
    done: list[Points] = []
    stated = {
        "search": "anneal" if annealing else "direct",
        "horizon": horizon,
        "forecast": forecast if isinstance(forecast, str) else "callable",
        "seed": seed,
        "steps": len(times),
    }

    def result() -> RollingResult:
        points = Points.stack(done) if done else dispatcher.start[:0]
        stack = ResultData.of(system, points, times[: first + len(done)], **stated)
        return RollingResult(stack if earlier is None else _after(earlier, stack), forecaster.error_table)

    try:
        with workers.bar(len(times) - first, "Rolling dispatch", "steps") as bar:
            for step in range(first, len(times)):
                points, state = dispatcher.step(step, state)
                done.append(points)
                bar.update()
    except KeyboardInterrupt:
        warn(f"Interrupted after {first + len(done)} of {len(times)} steps. Pass this result as resume= to go on.")
    except DispatchError as error:
        error.partial = result()
        raise
    finished = result()
    _remark(system, finished, dispatcher, gap)
    return finished


def _check_same_net(system: System, earlier: RollingResult) -> None:
    """Limits and prices may change before a run goes on, but not the grid model or the set of elements."""
    then, now = data_of(earlier).elements, system.catalogue.index
    if changed := [et for et in then | now if not np.array_equal(then.get(et, []), now.get(et, []))]:
        raise InputError(
            f"resume is a run of a net with other rows in {listing(changed)}. Start a new run, or go on with the "
            "same elements; one that was out of service may be put in."
        )
    if (grid := data_of(earlier).settings["grid"]) != system.grid:
        raise InputError(f"resume is a run with grid={grid!r}, and cannot go on with grid={system.grid!r}.")


def _remark(system: System, result: RollingResult, dispatcher: Dispatcher, gap: float) -> None:
    remark_on(system, result, "steps")
    remark_on_gap(system, result.gap, gap)
    for how, steps in dispatcher.fallbacks.items():
        warn(f"At step {listing(dict.fromkeys(steps), 3)}, {how}.")
    if missed := missed_end_charges(result):
        warn(missed)


def _resumed(system: System, dispatcher: Dispatcher, earlier: RollingResult) -> State:
    """The state after an earlier result's steps. The dispatcher is told of their prices."""
    storage, units = system.storage, system.units
    p = np.zeros((len(earlier), len(units)))
    for et in UNIT_TABLES:
        if len(units.of(et)):
            p[:, units.of(et)] = earlier[et, "p_mw"][units.element[units.of(et)]]
    dispatcher.resume(earlier["bus", "lam_p"].to_numpy()[:, units.bus[storage.unit]])
    energy = storage.energy + system.hours[: len(earlier)] @ storage.stored(p[:, storage.unit])
    return State(p[-1], energy, storage.directions(p[:, storage.unit], State.of(system).direction)[-1])


def _after(earlier: RollingResult, stack: ResultData) -> ResultData:
    """The earlier steps, and then these. What an older release did not report of its steps is NaN there."""
    known = data_of(earlier).values
    values = {}
    for key in stack.values if len(stack.rows) > len(earlier) else known:
        later = stack.values[key] if len(stack.rows) > len(earlier) else known[key][:0]
        before = known[key] if key in known else np.full((len(earlier), *later.shape[1:]), np.nan)
        values[key] = np.concatenate([before, later])
    return replace(stack, values=values)
