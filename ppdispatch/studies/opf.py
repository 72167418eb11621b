"""The optimal power flow."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ppdispatch.arguments import flag
from ppdispatch.arrays import Floats
from ppdispatch.components.emissions import Emissions
from ppdispatch.errors import InfeasibleError, SolverError
from ppdispatch.grid.settings import ByPollutant, Settings
from ppdispatch.inputs.reading import inputs_of_net
from ppdispatch.inputs.system import read_system
from ppdispatch.points.flows import pick
from ppdispatch.problems.opf import Opf
from ppdispatch.results.data import ResultData
from ppdispatch.results.opf import OpfResult
from ppdispatch.results.tables.writing import write_results
from ppdispatch.solve.indicators.fixing import Fixing
from ppdispatch.solve.pieces.ranges import outside_gaps
from ppdispatch.solve.sensitivity import multiplier_sensitivity
from ppdispatch.solve.watch import OutOfTime, watched
from ppdispatch.studies.arguments import Contingencies, Extra
from ppdispatch.studies.remarks import remark_on, remark_on_costs, remark_on_gap
from ppdispatch.studies.solving import by_step, solve, start_without_relief
from ppdispatch.studies.verified import Solved


@watched
def run_opf(
    net: pandapowerNet,
    *,
    grid: str = "ac",
    objective: str = "cost",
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
        objective: "cost", or "emission" for the least CO₂ (and, among equals, the least cost).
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
        SolverError: if the solvers cannot tell, or find no answer within the time limit.
    """
    settings = Settings(
        grid=grid,
        objective=objective,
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
    if flag("marginal_emissions", marginal_emissions):
        system[Emissions].require("co2", "marginal_emissions")
    remark_on_costs(system)
    problem = Opf(system, inputs_of_net(system).forecast())
    with cleared_on_failure(net):
        start_without_relief(problem)
        solved = solve(problem, by_step(None))
    points = solved.points
    gap = solved.solution.gap
    if marginal_emissions:
        points.by_element["bus", "marginal_co2_t_per_mwh"] = _marginal_emissions(problem, solved)
    data = ResultData.of(system, points, gap=gap or None)
    write_results(net, data.values)
    result = OpfResult(data)
    remark_on(system, result)
    remark_on_gap(system, gap)
    return result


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
