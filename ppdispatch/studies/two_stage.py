"""Two-stage scheduling (Reddy, Renewable Energy, 2016)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import choice, number, whole
from ppdispatch.errors import InfeasibleError, InputError, SolverError, warn
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import Settings
from ppdispatch.grid.writing import write_results
from ppdispatch.model.opf import Opf
from ppdispatch.model.two_stage import Risk, TwoStage
from ppdispatch.results.statistics import risk_adjusted
from ppdispatch.results.two_stage import TwoStageResult
from ppdispatch.solve.attempt import attempt
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.market import Sampling, Study
from ppdispatch.studies.solving import infeasible, solve
from ppdispatch.uncertainty.scenarios import POINT_ESTIMATES, Scenarios, origin


def run_two_stage(
    net: pandapowerNet,
    *,
    grid: str = "ac",
    search: str = "direct",
    method: str = "2pem",
    samples: int = 32,
    scenarios: Scenarios | None = None,
    check_samples: int = 512,
    check_scenarios: Scenarios | None = None,
    settlement: str | None = None,
    risk_weight: float = 0.0,
    cvar_level: float = 0.95,
    population: int = 40,
    generations: int = 100,
    flow_limit: str | None = None,
    optimize_taps: bool | None = None,
    duration_h: float = 1.0,
    lost_load_cost_per_mwh: float | None = 10_000.0,
    spill_cost_per_mwh: float | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> TwoStageResult:
    """Find the day-ahead schedule whose expected cost, real-time adjustment included, is least. Fills `net.res_*`.

    Args:
        search: "direct" solves all scenarios in one program. "ga" is a genetic algorithm of `population` members
            and `generations` generations, with a real-time OPF for each candidate and scenario.
        method: how scenarios are drawn from the net's uncertainty: "2pem", or `samples` of "monte_carlo", "lhs" or
            "sobol". Your own `scenarios` take their place.
        check_samples: the number of fresh Sobol scenarios in `.check`. Beside your own scenarios, the check is on
            `check_scenarios`, if you give them.
        settlement: "delivery" pays each unit's cost on what it gives, and "schedule" on its schedule; both add its
            bid on the deviation. The default is `net.settlement`, else "delivery".
        risk_weight: from 0 to 1, the weight of the total cost's CVaR at `cvar_level`; the rest is on its mean.
        lost_load_cost_per_mwh: the price of load shed in real time. The schedule must serve the whole forecast.
        n_jobs: the number of workers. Results do not depend on it.
        progress: whether to show progress. By default it is shown on a terminal.

    The other arguments are those of `run_opf`.
    """
    choice("search", search, ("direct", "ga"))
    risk = Risk(number("risk_weight", risk_weight, 0, 1), number("cvar_level", cvar_level, 0, 1 - 1e-9))
    effort = whole("population", population, 2), whole("generations", generations, 1)
    settings = Settings(grid, flow_limit, optimize_taps, duration_h, lost_load_cost_per_mwh, spill_cost_per_mwh, options)
    sampling = Sampling(method, samples, scenarios, check_samples, check_scenarios, seed)
    study = Study(net, settings, sampling, settlement, Workers(n_jobs, progress))
    check_for_optimising(study.scenarios, risk)

    try:
        conventional = study.assess(study.conventional)
        schedule, history = _genetic(study, risk, *effort) if search == "ga" else (direct(study, risk), None)
    except (InfeasibleError, SolverError):
        write_results(net, None)
        raise
    stated = {"search": search, "risk_weight": risk.weight}
    result = study.assess(schedule, **stated)
    if _objective(conventional, risk) < _objective(result, risk) - 1e-7 * abs(result.total_cost):
        # Rounded taps, or a local optimum, can lose more than a little uncertainty has to give.
        result = study.assess(study.conventional, **stated)
    result.conventional, result.history = conventional, history
    write_results(net, result._stack.values)
    study.remark(result)
    return result


def check_for_optimising(scenarios: Scenarios, risk: Risk) -> None:
    method = origin(scenarios)[0]
    if method == "2m+1":
        raise InputError("'2m+1' has a negative weight, which would reward a high cost. Use '2pem' or 'sobol' to optimise.")
    if risk.weight and method in POINT_ESTIMATES:
        warn("The CVaR is that of the few points of '2pem', which have no tails. Use method='sobol' for the real one.")


def direct(study: Study, risk: Risk) -> Points:
    """The optimum of all scenarios in one program."""
    system, market = study.system, study.market
    model = TwoStage(system, market, study.forecast, study.inputs.conditions(), study.scenarios.weights.to_numpy(), risk)
    model.start_at(study.conventional)
    with study.workers.bar(1, "All scenarios in one program", "solve", delay=0):
        try:
            solution = solve(model)
        except InfeasibleError as error:
            raise _labelled(study, error) from None
    if len(market.capped):
        program = model.taps.fixed(model.program, np.rint(model.taps.positions(solution.z)))
        for rounding in (2e-3, 2e-4, 2e-5, 2e-6):  # sharpen the corner of min(schedule, available), step by step
            program.lower[model.rounding] = program.upper[model.rounding] = rounding
            solution = sharper if (sharper := attempt(program, solution)).solved else solution
    schedule = model.schedule(solution.z, solution.multipliers)
    return schedule if market.pays_schedule else _cheapest_where_open(study, schedule)


def _cheapest_where_open(study: Study, schedule: Points) -> Points:
    """The same schedule for the units on which a payment hangs, and the cheapest at the forecast for the others."""
    coupled = np.flatnonzero(study.market.coupled)
    if len(coupled) == study.market.movable.sum():
        return schedule
    model = Opf(study.system, study.forecast.holding(coupled, schedule.p[:, coupled]), free_taps=False, must_balance=True)
    program = model.taps.fixed(model.program, schedule.tap[0])
    solution = attempt(program)
    if not solution.solved:  # the held units leave the others no room, so there was nothing open
        return schedule
    return replace(model.points(solution.z, solution.multipliers), price_p=schedule.price_p, price_q=schedule.price_q)


def _genetic(study: Study, risk: Risk, population: int, generations: int) -> tuple[Points, pd.DataFrame]:
    from ppdispatch.search.genetic import evolve  # pymoo takes a while to import
    from ppdispatch.studies.genome import Genome

    genome, found = Genome(study, risk), []
    if len(genome.genes.start):
        with study.workers.bar(generations, "Genetic search", "generations", delay=0) as bar:
            for generation in evolve(genome.fitness, genome.genes, population, generations, study.seed):
                found.append(generation)
                bar.set_postfix_str(f"best {generation.best_fitness:,.2f}", refresh=False)
                bar.update()
    rows = [(g.evaluations, g.best_fitness, g.mean_fitness) for g in found]
    history = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="generation"), ["evaluations", "best", "mean"])
    if not found:  # no payment hangs on the schedule
        return study.conventional, history
    if np.isnan(found[-1].mean_fitness):
        raise SolverError(
            "The GA found no schedule with a solution in every scenario. search='direct' finds one, or names the limits in the way."
        )
    schedule = genome.schedules(found[-1].best[None]).values
    assert isinstance(schedule, Points)
    return schedule, history


def _objective(result: TwoStageResult, risk: Risk) -> float:
    if len(result.real_time.failed):
        return np.inf
    return float(risk_adjusted(result._over_time(result.real_time, "cost"), result.real_time.weights.to_numpy(), risk.weight, risk.level))


def _labelled(study: Study, error: InfeasibleError) -> InfeasibleError:
    """The error with the scenarios' labels in place of their positions."""
    found, labels = error.violations, [*study.scenarios.weights.index, "forecast"]
    assert found is not None
    return infeasible(study.system, found.assign(scenario=[labels[k] for k in found.scenario]))
