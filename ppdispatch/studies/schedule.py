"""A schedule over time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import number
from ppdispatch.grid.conditions import Conditions, Inputs
from ppdispatch.grid.inputs import read_inputs
from ppdispatch.grid.points import Points
from ppdispatch.grid.settings import ByPollutant, Settings
from ppdispatch.grid.system import System, read_system
from ppdispatch.model.opf import Opf
from ppdispatch.profiles.steps import check_profiles, step_hours
from ppdispatch.results.data import ResultData
from ppdispatch.results.schedule import ScheduleResult
from ppdispatch.solve.choices import GAP
from ppdispatch.studies.remarks import remark_on, remark_on_costs, remark_on_gap
from ppdispatch.studies.solving import solve, start_without_relief

Profiles = Mapping[tuple[str, str], pd.DataFrame]


def run_schedule(
    net: pandapowerNet,
    profiles: Profiles,
    *,
    grid: str = "ac",
    objective: str = "cost",
    emission_price: ByPollutant = 0.0,
    emission_cap: ByPollutant = None,
    total_emission_cap: ByPollutant = None,
    gap: float = GAP,
    flow_limit: str | None = None,
    optimize_taps: bool | None = None,
    duration_h: float | None = None,
    lost_load_cost_per_mwh: float | None = None,
    spill_cost_per_mwh: float | None = None,
    **options: Any,
) -> ScheduleResult:
    """Dispatch all steps of the profiles together, with stored energy and ramps. The net is not changed.

    Args:
        profiles: `{(et, column): DataFrame}`, a column for each element and a row for each step.
        emission_cap: in t/h, for each step. `total_emission_cap` is in tonnes, for all steps together.
        gap: the relative gap at which the search for when batteries charge, discharge or idle may stop.
        optimize_taps: as in `run_opf`. A tap has one position for the whole horizon.
        duration_h: the length of every step. By default it follows from the index; a plain one is in hours.

    The other arguments are those of `run_opf`.
    """
    inputs, times = read_horizon(net, profiles, locals())
    remark_on_costs(inputs.system)
    points = optimum(inputs.system, inputs.conditions(), times, gap=number("gap", gap, 0, 1))
    result = ScheduleResult(ResultData.of(inputs.system, points, times))
    remark_on(inputs.system, result, "steps")
    remark_on_gap(inputs.system, result.gap, gap)
    return result


def read_horizon(net: pandapowerNet, profiles: Any, arguments: Mapping[str, Any]) -> tuple[Inputs, pd.Index]:
    """The net over the profiles' steps, with the settings among a study's arguments."""
    frames, times = check_profiles(profiles)
    hours = step_hours(times, arguments["duration_h"])
    system = read_system(net, Settings.among(arguments, hours=hours, duration_h=hours[0]))
    return read_inputs(net, system, frames, len(times), "profiles"), times


def optimum(
    system: System, conditions: Conditions, times: pd.Index | None, *, must_balance: bool = False, gap: float = GAP
) -> Points:
    """The best operating points, for one step or over time."""
    model = Opf(system, conditions, must_balance=must_balance)
    start_without_relief(model, model.program)
    solution = solve(
        model,
        label=None if times is None else lambda found: found.assign(step=times[found.step.to_numpy(int)]),
        gap=gap,
    )
    return over_time(system, model.points(solution.z, solution.multipliers), solution.gap)


def over_time(system: System, points: Points, gap: float = 0.0) -> Points:
    """The points of a horizon with their steps' lengths, and the gap of their solve."""
    if system.settings.hours is None:
        return points
    return replace(
        points,
        totals={"gap": np.full(len(points), gap)}
        | points.totals
        | {"duration_h": np.resize(system.hours, len(points))},
    )
