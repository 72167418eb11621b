"""Two-stage scheduling (Reddy 2016; Masoudi and Abdi 2020)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import choice, flag, number, whole
from ppdispatch.arrays import Floats
from ppdispatch.errors import InputError, SolverError, warn
from ppdispatch.grid.conditions import POWERS
from ppdispatch.grid.points import Key, Points
from ppdispatch.grid.settings import ByPollutant
from ppdispatch.model.emission import typical_intensity
from ppdispatch.model.goals import BLENDED, RELIEF, SECOND
from ppdispatch.model.opf import Opf
from ppdispatch.model.scale import Scale
from ppdispatch.model.two_stage import Risk
from ppdispatch.results.data import data_of
from ppdispatch.results.tables.writing import write_results
from ppdispatch.results.two_stage import TwoStageResult
from ppdispatch.results.weighting import weighting_of
from ppdispatch.studies.batch import Batch, Outcome, known_cases
from ppdispatch.studies.direct import direct
from ppdispatch.studies.futures import Futures
from ppdispatch.studies.market import Study
from ppdispatch.studies.opf import cleared_on_failure
from ppdispatch.studies.schedule import Profiles
from ppdispatch.uncertainty.scenarios import POINT_ESTIMATES, Scenarios
from ppdispatch.uncertainty.statistics import risk_adjusted

AnyScenarios = Scenarios | Mapping[Any, Scenarios] | None
_TIE = 1e-6  # two schedules tie if their totals differ by less than this share


def run_two_stage(
    net: pandapowerNet,
    *,
    grid: str = "ac",
    search: str = "direct",
    method: str = "2pem",
    samples: int = 32,
    scenarios: AnyScenarios = None,
    profiles: Profiles | None = None,
    check_samples: int = 512,
    check_scenarios: AnyScenarios = None,
    settlement: str | None = None,
    risk_weight: float = 0.0,
    cvar_level: float = 0.95,
    perfect_information: bool = False,
    population: int = 40,
    generations: int = 100,
    objective: str = "cost",
    emission_price: ByPollutant = 0.0,
    emission_cap: ByPollutant = None,
    total_emission_cap: ByPollutant = None,
    flow_limit: str | None = None,
    optimize_taps: bool | None = None,
    duration_h: float | None = None,
    lost_load_cost_per_mwh: float | None = 10_000.0,
    spill_cost_per_mwh: float | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> TwoStageResult:
    """Find the day-ahead schedule whose expected cost, real-time adjustment included, is least.

    `net.res_*` is filled with the schedule (over a horizon, with its first step).

    Args:
        search: "direct" solves all scenarios in one program. "ga" is a genetic algorithm of `population` members
            and `generations` generations, with a real-time OPF for each candidate and scenario.
        method: how scenarios are drawn from the net's uncertainty: "2pem", or `samples` of "monte_carlo", "lhs" or
            "sobol". Your own `scenarios` take their place; over a horizon they may be a dict with a set for each step.
        profiles: the forecast over a horizon. If the scenarios span time, the default is their mean.
        check_samples: the number of fresh Sobol scenarios in `.check`. Beside your own scenarios, the check is on
            `check_scenarios`, if you give them.
        settlement: "delivery" pays each unit's cost on what it gives, and "schedule" on its schedule; both add its
            bid on the deviation. The default is `net.settlement`, else "delivery".
        risk_weight: from 0 to 1, the weight of the total cost's CVaR at `cvar_level`; the rest is on its mean.
        perfect_information: also solve each scenario as if it were known, for `.value_of_perfect_information`.
        emission_cap: on the expected emissions, as is `total_emission_cap`.
        lost_load_cost_per_mwh: the price of load shed in real time. The schedule must serve the whole forecast.
        n_jobs: the number of workers. Results do not depend on it.
        progress: whether to show progress. By default it is shown on a terminal.

    The other arguments are those of `run_opf` and `run_schedule`.
    """
    arguments = dict(locals())
    choice("search", search, ("direct", "ga")), flag("perfect_information", perfect_information)
    risk = Risk(number("risk_weight", risk_weight, 0, 1), number("cvar_level", cvar_level, 0, 1 - 1e-9))
    effort = whole("population", population, 2), whole("generations", generations, 1)
    study = Study(net, arguments)
    check_for_optimising(study.used, risk)
    if perfect_information:
        _check_for_perfect_information(study)
    capped, history, known = bool(study.system.settings.capped), None, None

    with cleared_on_failure(net):
        conventional = study.assess(study.conventional)
        if search == "ga":
            schedule, history = _genetic(study, risk, *effort)
        else:
            with study.workers.bar(1, "All scenarios in one program", "solve", delay=0):
                schedule, known = direct(study, risk, study.conventional)
    stated: dict[str, Any] = {"search": search, "risk_weight": risk.weight}
    # Under a cap, units with linear costs tie at its shadow price, and only the joint solution shares them out rightly.
    # The same holds of a pure CVaR of emission, which leaves the scenarios outside its tail to the cost.
    only_jointly = capped or (objective == "emission" and risk.weight == 1)
    result = study.assess(schedule, known if only_jointly else None, **stated)
    if len(result.real_time.failed) and known is not None:  # a schedule on the very edge of what a scenario allows
        result = study.assess(schedule, known, **stated)
    if not capped and _falls_back(result, conventional, risk):
        result = study.assess(study.conventional, **stated, fell_back=True)
    result.conventional, result.history = conventional, history
    if perfect_information:
        _add_perfect_information(study, result)
    write_results(net, data_of(result).values)
    study.remark(result)
    return result


def check_for_optimising(futures: Futures, risk: Risk) -> None:
    if futures.method == "2m+1":
        raise InputError(
            "'2m+1' has a negative weight, which would reward a high cost. Use '2pem' or 'sobol' to optimise."
        )
    if risk.weight and futures.by_step:
        raise InputError(
            "risk_weight needs each scenario's total, which a set for each step does not have. Give whole days."
        )
    if risk.weight and futures.method in POINT_ESTIMATES:
        warn("The CVaR is that of the few points of '2pem', which have no tails. Use method='sobol' for the real one.")


def _genetic(study: Study, risk: Risk, population: int, generations: int) -> tuple[Points, pd.DataFrame]:
    from ppdispatch.search.genetic import evolve  # pymoo takes a while to import
    from ppdispatch.studies.genome import Trial

    system, settings, used, found = study.system, study.system.settings, study.used, []
    trial = Trial(
        study, study.market.coupled, np.isfinite(system.rated) | used.inputs.changed(*POWERS) | ~system.adjustable
    )
    wanted: list[Key] = ["cost", "emission", "unserved_mw", "spilled_mw"]
    wanted += [("emission", name) for name in settings.capped]
    hours = system.hours if study.times is not None else np.ones(1)

    def fitness(x: Floats) -> tuple[Floats, Floats]:
        totals = trial.run(x, wanted)
        violation, expected = trial.unmet(totals), trial.expected(totals)
        for name, emitted in zip(settings.capped, expected[4:], strict=True):
            violation += np.maximum(emitted / max(settings.emission_cap.get(name, np.inf), 1e-9) - 1, 0).sum(axis=1)
            violation += np.maximum(
                emitted @ system.hours / max(settings.total_emission_cap.get(name, np.inf), 1e-9) - 1, 0
            )
        cost, emission = (measure(own) for own in totals[:2])
        if settings.objective == "cost":
            return cost, violation
        # A search has one fitness, so its goals are blended: relief far before emission, and cost far after.
        scale = Scale.of(system, study.forecast)
        intensity = typical_intensity(system.emissions["co2"], scale)
        relief = (expected[2] + expected[3]) @ hours
        return emission + intensity * (BLENDED[RELIEF] * relief + BLENDED[SECOND] * cost / scale.price), violation

    def measure(totals: Floats) -> Floats:
        if not risk.weight:
            return trial.expected(totals) @ hours
        by_scenario = np.nan_to_num(totals).reshape(len(totals), len(used), -1) @ hours
        return risk_adjusted(by_scenario.T, used.weights.to_numpy(), risk.weight, risk.level)

    if len(trial.genome.genes.start):
        with study.workers.bar(generations, "Genetic search", "generations", delay=0) as bar:
            for generation in evolve(fitness, trial.genome.genes, population, generations, study.seed):
                found.append(generation)
                bar.set_postfix_str(f"best {generation.best_fitness:,.2f}", refresh=False)
                bar.update()
    rows = [(g.evaluations, g.best_fitness, g.mean_fitness) for g in found]
    history = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="generation"), ["evaluations", "best", "mean"])
    if not found:  # no payment hangs on the schedule
        return study.conventional, history
    if np.isnan(found[-1].mean_fitness):
        raise SolverError(
            "The GA found no schedule that meets every scenario and cap. search='direct' finds one, "
            "or names the limits in the way."
        )
    return trial.genome.schedules(found[-1].best[None]).values, history


def _falls_back(found: TwoStageResult, conventional: TwoStageResult, risk: Risk) -> bool:
    """Whether the conventional schedule is no worse.

    A tie leaves the schedule open. A search can also end worse: rounded taps can lose more than a little uncertainty
    has to give, and a GA may stop short.
    """
    if len(conventional.real_time.failed):
        return False
    if len(found.real_time.failed):
        warn("The search's schedule has no solution in some scenarios, so the conventional schedule is returned.")
        return True
    for (what, ours), (_, usual) in zip(_goals(found, risk), _goals(conventional, risk), strict=True):
        tie = _TIE * max(abs(usual), abs(ours)) + 1e-9
        if ours > usual + tie:
            warn(
                f"The search ended at {ours:,.7g} of {what}, above the {usual:,.7g} of the conventional schedule, "
                "so that one is returned; see .fell_back."
            )
            return True
        if ours < usual - tie:
            return False
    return True


def _goals(result: TwoStageResult, risk: Risk) -> list[tuple[str, float]]:
    """What is minimised, in order, with a result's values."""
    used = result.real_time

    def measure(key: str) -> float:
        totals = weighting_of(used).totals_by_scenario(key)
        return float(risk_adjusted(totals, used.weights.to_numpy(), risk.weight, risk.level))

    if data_of(result).settings["objective"] == "cost":
        return [("cost", measure("cost"))]
    relief = weighting_of(used).expected_total("unserved_mw") + weighting_of(used).expected_total("spilled_mw")
    return [("shed and spilled energy", relief), ("emission", measure("emission")), ("cost", measure("cost"))]


def _check_for_perfect_information(study: Study) -> None:
    system = study.system
    carried = system.storage.unit[np.isfinite(system.storage.energy) & study.market.movable[system.storage.unit]]
    if study.used.by_step and len(carried):
        raise InputError(f"perfect_information needs whole days to carry the charge of {system.units.names(carried)}.")
    if system.settings.capped:
        raise InputError(
            "perfect_information cannot share a cap on expected emissions among scenarios. "
            "Use its shadow price as emission_price."
        )


def _add_perfect_information(study: Study, result: TwoStageResult) -> None:
    """Solve each scenario by itself, and see what imbalance the mean of those dispatches would leave in each."""
    used, system, tap = study.used, study.system, study.conventional.tap[0]
    alone = system.having(hours=None) if used.by_step else system
    alone = replace(alone, limits=[limit for limit in alone.limits if not used.by_step or limit.quantity != "ramp"])
    model = Opf(alone, study.forecast[: used.rows_per_case], free_taps=False)
    model.operation.start_at(study.conventional)
    batch = Batch(model, model.cases(model.conditions, tap), corners=True)
    tasks = (
        (model, used.inputs.take(rows), tap) for rows in batch.chunks(len(used), used.rows_per_case, study.workers)
    )
    with study.workers.bar(len(used), "Perfect information", "scenarios") as bar:
        outcome = Outcome.join(batch.run(known_cases, tasks, study.workers, bar))
    result.perfect_information = known = study.result_of(used, outcome)
    decided = study.market.movable & ~(np.isfinite(system.rated) & used.inputs.changed(*POWERS))
    planned = outcome.values.p[:, decided] @ system.units.sign[decided]
    needed, imbalance = planned + outcome.total("unserved_mw") - outcome.total("spilled_mw"), np.zeros(len(planned))
    for rows, weights, _ in weighting_of(known).by_step():
        imbalance[rows] = weights @ planned[rows] - needed[rows]
    result.averaged_imbalance_mw = pd.Series(imbalance, known.index, name="averaged_imbalance_mw")
