"""The optimal power flow."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ppdispatch.arguments import flag, whole
from ppdispatch.arrays import Floats
from ppdispatch.components.emissions import Emissions
from ppdispatch.errors import InfeasibleError, InputError, SolverError
from ppdispatch.grid.settings import ByPollutant, Settings
from ppdispatch.grid.system import System
from ppdispatch.inputs.reading import inputs_of_net
from ppdispatch.inputs.system import read_system
from ppdispatch.points.flows import pick
from ppdispatch.problems.opf import Opf
from ppdispatch.results.data import ResultData, data_of
from ppdispatch.results.opf import OpfResult
from ppdispatch.results.tables.writing import write_results
from ppdispatch.solve.indicators.fixing import Fixing
from ppdispatch.solve.pieces.ranges import outside_gaps
from ppdispatch.solve.sensitivity import multiplier_sensitivity
from ppdispatch.solve.watch import OutOfTime, watched
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.arguments import Contingencies, Extra
from ppdispatch.studies.bench.algorithms import algorithm_of, check_search, name_of
from ppdispatch.studies.remarks import remark_on, remark_on_costs, remark_on_gap
from ppdispatch.studies.solving import by_step, solve, start_without_relief
from ppdispatch.studies.verified import Solved

_EVALUATIONS = 10_000
_POPULATION = 50  # of an algorithm that is given by name


@watched
def run_opf(
    net: pandapowerNet,
    *,
    grid: str = "ac",
    objective: str = "cost",
    search: Any = "direct",
    evaluations: int | None = None,
    seed: int = 0,
    emission_price: ByPollutant = 0.0,
    emission_cap: ByPollutant = None,
    marginal_emissions: bool = False,
    gap: float | None = None,
    flow_limit: str | None = None,
    optimize_taps: bool | None = None,
    duration_h: float = 1.0,
    lost_load_cost_per_mwh: float | None = None,
    spill_cost_per_mwh: float | None = None,
    contingencies: Contingencies = None,
    security: str = "preventive",
    response_min: float = 15.0,
    participation: str = "slack",
    extra: Extra = None,
    time_limit_s: float | None = None,
    progress: bool | None = None,
    **options: Any,
) -> OpfResult:
    """Dispatch the net at least cost, and fill `net.res_*`, `net.res_cost` and `net.OPF_converged`.

    Args:
        grid: "ac", "dc" or "copperplate".
        objective: "cost", "emission" (of CO₂), "losses" or "voltage_deviation". Among equals, the cost decides.
        search: "direct" solves the problem itself. Any pymoo algorithm, or "ga", "de" or "pso" with 50 members,
            searches the variables of `OpfProblem`, for `evaluations` candidates (10,000 by default) from a `seed`.
        emission_price: per tonne; a number for CO₂, or a dict by pollutant. So is `emission_cap`, in t/h.
        marginal_emissions: add `marginal_co2_t_per_mwh`, and the traced intensities and footprints, to `net.res_*`.
        gap: the share above its lower bound at which the search for whole-numbered choices may stop. The default is
            1e-3 with commitment, and otherwise 1e-6.
        flow_limit: whether `max_loading_percent` bounds "current" or "mva". The default is `net.flow_limit`, else
            current.
        optimize_taps: whether all tap changers with a range are decisions, or none. By default those are that have
            `tap_controllable` set. They end on real positions.
        duration_h: the step's length, for ramps and stored energy.
        lost_load_cost_per_mwh: the price at which load may be shed. By default none is.
        spill_cost_per_mwh: the price at which surplus may be dumped. By default none is.
        contingencies: the outages to survive: "all" branches, or such as `{"line": {"index": [3, 7]}}`.
        security: "preventive" keeps all set-points after an outage. With "corrective", adjustable units may move as far
            as they ramp in `response_min` minutes.
        participation: who takes up what an outage changes: the "slack", or the units by their column if "given".
        extra: your own `Constraint`s and `Cost`s.
        time_limit_s: at this time, the best verified answer is returned with its `.gap` and a warning.
        progress: whether to show the solver's progress. By default it is shown on a terminal, after a second.
        options: pandapower's own, such as `trafo_model`, and those that `run_timeseries` passes.

    Raises:
        InfeasibleError: with the limits in the way.
        SolverError: if the solvers cannot tell, or find no answer within the time limit, or a search finds none.
    """
    check_search(search, ("direct", "ga", "de", "pso"))
    is_direct = search == "direct"
    whole("seed", seed, 0)
    _check_arguments_of_search(is_direct, evaluations, flag("marginal_emissions", marginal_emissions), gap)
    settings = Settings(
        grid=grid,
        objective=objective,
        objectives=() if is_direct else (objective,),
        emission_price=emission_price,
        emission_cap=emission_cap,
        flow_limit=flow_limit,
        optimize_taps=optimize_taps,
        duration_h=duration_h,
        lost_load_cost_per_mwh=lost_load_cost_per_mwh,
        spill_cost_per_mwh=spill_cost_per_mwh,
        contingencies=contingencies,
        security=security,
        response_min=response_min,
        participation=participation,
        gap=gap,
        options=options,
    )
    system = read_system(net, settings, extra)
    if marginal_emissions:
        system[Emissions].require("co2", "marginal_emissions")
    remark_on_costs(system)
    with cleared_on_failure(net):
        if is_direct:
            result = _solved_directly(system, marginal_emissions)
        else:
            result = _searched(net, system, search, evaluations or _EVALUATIONS, seed, Workers(progress=progress))
    write_results(net, data_of(result).values)
    remark_on(system, result)
    if is_direct:
        remark_on_gap(system, result.gap)
    return result


def _check_arguments_of_search(is_direct: bool, evaluations: Any, marginal_emissions: bool, gap: Any) -> None:
    if evaluations is not None:
        whole("evaluations", evaluations, 1)
    if is_direct and evaluations is not None:
        raise InputError("evaluations are those of a search; give an algorithm as search.")
    if not is_direct and (marginal_emissions or gap is not None):
        raise InputError(
            "A search has neither multipliers nor a bound; marginal_emissions and gap need search='direct'."
        )


def _solved_directly(system: System, marginal_emissions: bool) -> OpfResult:
    problem = Opf(system, inputs_of_net(system).forecast())
    start_without_relief(problem)
    solved = solve(problem, by_step(None))
    points = solved.points
    if marginal_emissions:
        points.by_element["bus", "marginal_co2_t_per_mwh"] = _marginal_emissions(problem, solved)
    return OpfResult(ResultData.of(system, points, gap=solved.solution.gap or None))


def _searched(
    net: pandapowerNet, system: System, search: Any, evaluations: int, seed: int, workers: Workers
) -> OpfResult:
    # pymoo takes a while to import.
    from ppdispatch.studies.bench.candidates import Candidates
    from ppdispatch.studies.bench.opf import searched

    points, history = searched(Candidates(net, system), algorithm_of(search, _POPULATION), evaluations, seed, workers)
    return OpfResult(ResultData.of(system, points, search=name_of(search), seed=seed, gap=np.nan), history)


@contextmanager
def cleared_on_failure(net: pandapowerNet) -> Iterator[None]:
    """A run that finds no solution leaves no older result on the net."""
    try:
        yield
    except (InfeasibleError, SolverError, OutOfTime):
        write_results(net, None)
        raise


def _marginal_emissions(problem: Opf, solved: Solved) -> Floats:
    """By bus: the CO₂ of one more MWh, with all integers where they are."""
    system = problem.system
    master, solution = solved.master or (None, solved.solution)
    gradient = np.zeros(len(solution.z))
    gradient[problem.block.p] = system[Emissions].pollutants["co2"].slopes(solved.points.p)
    program = (master or problem).program
    if program.has_indicators:
        program = Fixing(program).at(solution.z[program.indicators.entries]) or program
    if program.has_pieces:
        program = outside_gaps(program, solution.z)
    by_row = multiplier_sensitivity(program, solution, gradient, np.flatnonzero(program.integer))
    if master is not None:
        by_row = master.summed_over_outages(by_row)
    return pick(by_row[problem.block.nodes.p_balance], system.network.node_of_bus)
