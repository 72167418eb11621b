"""The optimal power flow."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ppdispatch.arguments import flag
from ppdispatch.arrays import Floats
from ppdispatch.errors import InfeasibleError, SolverError
from ppdispatch.grid.emissions import require
from ppdispatch.grid.inputs import own_inputs
from ppdispatch.grid.points import Points
from ppdispatch.grid.settings import ByPollutant, Settings
from ppdispatch.grid.system import read_system
from ppdispatch.model.opf import Opf
from ppdispatch.results.data import ResultData, data_of
from ppdispatch.results.opf import OpfResult
from ppdispatch.results.tables.writing import write_results
from ppdispatch.solve.choices import GAP
from ppdispatch.solve.ipopt import Solution
from ppdispatch.solve.sensitivity import multiplier_sensitivity
from ppdispatch.studies.remarks import remark_on, remark_on_costs, remark_on_gap
from ppdispatch.studies.solving import solve, start_without_relief


def run_opf(
    net: pandapowerNet,
    *,
    grid: str = "ac",
    objective: str = "cost",
    emission_price: ByPollutant = 0.0,
    emission_cap: ByPollutant = None,
    marginal_emissions: bool = False,
    flow_limit: str | None = None,
    optimize_taps: bool | None = None,
    duration_h: float = 1.0,
    lost_load_cost_per_mwh: float | None = None,
    spill_cost_per_mwh: float | None = None,
    **options: Any,
) -> OpfResult:
    """Dispatch the net at least cost, and fill `net.res_*`, `net.res_cost` and `net.OPF_converged`.

    Args:
        grid: "ac", "dc" or "copperplate".
        objective: "cost", or "emission" for the least CO₂ (and, among equals, the least cost).
        emission_price: per tonne; a number for CO₂, or a dict by pollutant. So is `emission_cap`, in t/h.
        marginal_emissions: add `marginal_co2_t_per_mwh`, and the traced intensities and footprints, to `net.res_*`.
        flow_limit: whether `max_loading_percent` bounds "current" or "mva". The default is `net.flow_limit`, else
            current.
        optimize_taps: whether all tap changers with a range are decisions, or none. By default those are that have
            `tap_controllable` set. They end on real positions.
        duration_h: the step's length, for ramps and stored energy.
        lost_load_cost_per_mwh: the price at which load may be shed. By default none is.
        spill_cost_per_mwh: the price at which surplus may be dumped. By default none is.
        options: pandapower's own, such as `trafo_model`, and those that `run_timeseries` passes.

    Raises:
        InfeasibleError: with the limits in the way.
    """
    system = read_system(net, Settings.among(locals()))
    if flag("marginal_emissions", marginal_emissions):
        require(system.emissions, "co2", "marginal_emissions")
    remark_on_costs(system)
    model = Opf(system, own_inputs(system).forecast())
    start_without_relief(model, model.program)
    with cleared_on_failure(net):
        solution = solve(model)
    points = model.points(solution.z, solution.multipliers)
    if marginal_emissions:
        points = replace(points, by_node={"marginal_co2_t_per_mwh": _marginal_emissions(model, solution, points)})
    result = OpfResult(ResultData.of(system, points))
    write_results(net, data_of(result).values)
    remark_on(system, result)
    remark_on_gap(system, solution.gap, GAP)
    return result


@contextmanager
def cleared_on_failure(net: pandapowerNet) -> Iterator[None]:
    """A run that finds no solution leaves no older result on the net."""
    try:
        yield
    except (InfeasibleError, SolverError):
        write_results(net, None)
        raise


def _marginal_emissions(model: Opf, solution: Solution, points: Points) -> Floats:
    operation, gradient = model.operation, np.zeros(len(solution.z))
    gradient[operation.p] = model.system.emissions["co2"].slopes(points.p)
    held = np.concatenate([model.taps.offset, *(choices.integers for choices in model.program.choices)])
    return multiplier_sensitivity(model.program, solution, gradient, held)[operation.nodes.p_balance]
