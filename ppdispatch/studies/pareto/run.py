"""The front of cost against emission, or of other objectives."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import whole
from ppdispatch.errors import InputError, warn
from ppdispatch.grid.settings import ByPollutant, Settings, checked_objectives
from ppdispatch.inputs.reading import check_components, read_forecast
from ppdispatch.inputs.values import Inputs
from ppdispatch.problems.risk import NEUTRAL
from ppdispatch.results.data import ResultData
from ppdispatch.results.pareto import ParetoResult
from ppdispatch.solve.watch import watched
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.arguments import AnyScenarios, Contingencies, Extra, Profiles
from ppdispatch.studies.bench.algorithms import algorithm_of, check_search, name_of
from ppdispatch.studies.memory import check_memory, program_gb
from ppdispatch.studies.pareto.exact import exact_front
from ppdispatch.studies.pareto.tradeoffs import Deterministic, SinglePeriod, Stochastic
from ppdispatch.studies.remarks import remark_on, remark_on_costs
from ppdispatch.studies.two_stage.run import check_for_optimising
from ppdispatch.studies.two_stage.study import Sampling, read_study

_LOST_LOAD_COST = 10_000.0  # per MWh in real time, as in `run_two_stage`


@watched
def run_pareto(
    net: pandapowerNet,
    *,
    grid: str = "ac",
    objectives: Sequence[str] = ("cost", "emission"),
    search: Any = "epsilon",
    points: int = 21,
    evaluations: int = 10_000,
    method: str | None = None,
    samples: int = 32,
    scenarios: AnyScenarios = None,
    profiles: Profiles | None = None,
    settlement: str | None = None,
    emission_price: ByPollutant = 0.0,
    emission_cap: ByPollutant = None,
    gap: float | None = None,
    flow_limit: str | None = None,
    optimize_taps: bool | None = None,
    duration_h: float | None = None,
    lost_load_cost_per_mwh: float | None = None,
    spill_cost_per_mwh: float | None = None,
    contingencies: Contingencies = None,
    security: str = "preventive",
    response_min: float = 15.0,
    participation: str = "slack",
    extra: Extra = None,
    seed: int = 0,
    n_jobs: int = 1,
    max_memory_gb: float | None = None,
    time_limit_s: float | None = None,
    progress: bool | None = None,
    **options: Any,
) -> ParetoResult:
    """Find the operating points at which no objective can fall unless another rises. The net is not changed.

    Args:
        objectives: two or three of "cost", "emission" (of CO₂), "losses" and "voltage_deviation".
        search: "epsilon" for the exact front, evenly spread. "moia" (the immune algorithm), "nsga2", or any pymoo
            algorithm object search for it with `evaluations` candidates.
        points: the number of points; a search may find fewer.
        method: with this, or with `scenarios`, the points are two-stage schedules, as in `run_two_stage`. Load is
            then shed in real time at 10,000 per MWh, unless you give another price.
        profiles: with these, the points are schedules over time, as in `run_schedule`.
        emission_cap: needs search="epsilon". A cap on CO₂ cuts off the front's cheap end.
        time_limit_s: at this time, the front as far as it is known is returned, with a warning.

    The other arguments are those of `run_opf` and `run_two_stage`.
    """
    whole("points", points, 2)
    whole("evaluations", evaluations, 1)
    whole("seed", seed, 0)
    check_search(search, ("epsilon", "moia", "nsga2"))
    is_exact = search == "epsilon"
    objectives = checked_objectives(objectives, 2, 3)
    workers = Workers(n_jobs, progress)
    settings = Settings(
        grid=grid,
        objectives=objectives,
        emission_price=emission_price,
        emission_cap=emission_cap,
        flow_limit=flow_limit,
        optimize_taps=optimize_taps,
        lost_load_cost_per_mwh=lost_load_cost_per_mwh,
        spill_cost_per_mwh=spill_cost_per_mwh,
        contingencies=contingencies,
        security=security,
        response_min=response_min,
        participation=participation,
        gap=gap,
        options=options,
    )
    if method is not None or scenarios is not None:
        if lost_load_cost_per_mwh is None:
            settings = replace(settings, lost_load_cost_per_mwh=_LOST_LOAD_COST)
        sampling = Sampling(method or "2pem", samples, scenarios, seed, is_checked=False)
        study = read_study(
            net,
            settings,
            sampling,
            workers,
            profiles=profiles,
            settlement=settlement,
            duration_h=duration_h,
            extra=extra,
            max_memory_gb=max_memory_gb,
            in_one_program=is_exact,
        )
        check_for_optimising(study.used, NEUTRAL)
        tradeoff: Deterministic = Stochastic(study)
    elif settlement is not None:
        raise InputError("settlement is that of a two-stage schedule; give method or scenarios too.")
    else:
        tradeoff = _deterministic(*read_forecast(net, profiles, settings, duration_h, extra), max_memory_gb)
    system = tradeoff.system
    if is_exact:
        found, history = exact_front(tradeoff, points, workers), None
    else:
        from ppdispatch.studies.pareto.evolved import evolved_front  # pymoo takes a while to import

        algorithm = algorithm_of(search, points)
        found, history = evolved_front(
            net, tradeoff, algorithm, count=points, evaluations=evaluations, seed=seed, workers=workers
        )

    rows = pd.RangeIndex(len(found) // len(system.hours), name="point")
    if len(rows) == 1 and tradeoff.objectives == ("cost", "emission"):
        warn("The cheapest operating point is also the cleanest, so the front is that one point.")
    elif len(rows) == 1:
        warn("One operating point is the best by every objective, so the front is that one point.")
    rows = (
        rows if tradeoff.times is None else pd.MultiIndex.from_product([rows, tradeoff.times], names=["point", "time"])
    )
    data = ResultData.of(system, found, rows, objectives=objectives, search=name_of(search), seed=seed)
    result = ParetoResult(data, history)
    remark_on(system, result, "rows of the front")
    return result


def _deterministic(inputs: Inputs, times: pd.Index | None, max_memory_gb: float | None) -> Deterministic:
    steps = len(inputs)
    check_memory(f"{steps:,} steps in one program", program_gb(inputs.system, steps), max_memory_gb, "Use fewer steps")
    check_components(inputs)
    remark_on_costs(inputs.system)
    is_usual = set(inputs.system.settings.objectives) == {"cost", "emission"}
    is_one_batch = times is None and is_usual and not inputs.system.chooses_by_linear_model
    kind = SinglePeriod if is_one_batch else Deterministic
    return kind(inputs.system, inputs.conditions(), times)
