"""The optimal power flow."""

from typing import Any

from pandapower import pandapowerNet

from ppdispatch.errors import InfeasibleError, SolverError
from ppdispatch.grid.conditions import Inputs
from ppdispatch.grid.system import Settings, read_system
from ppdispatch.grid.writing import write_results
from ppdispatch.model.opf import Opf
from ppdispatch.results.base import OpfResult, Stack
from ppdispatch.studies.remarks import remark_on, remark_on_costs
from ppdispatch.studies.solving import solve, start_without_relief


def run_opf(
    net: pandapowerNet,
    *,
    grid: str = "ac",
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
    settings = Settings(grid, flow_limit, optimize_taps, duration_h, lost_load_cost_per_mwh, spill_cost_per_mwh, options)
    system = read_system(net, settings)
    remark_on_costs(system)
    model = Opf(system, Inputs(system).forecast())
    start_without_relief(model, model.program)
    try:
        solution = solve(model)
    except (InfeasibleError, SolverError):
        write_results(net, None)
        raise
    stack = Stack.of(system, model.points(solution.z, solution.multipliers))
    write_results(net, stack.values)
    result = OpfResult(stack)
    remark_on(system, result)
    return result
