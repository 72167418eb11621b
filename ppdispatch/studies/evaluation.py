"""The cost of a given schedule."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arrays import Floats
from ppdispatch.errors import InfeasibleError, InputError, listing, warn
from ppdispatch.grid.points import Points
from ppdispatch.grid.settings import ByPollutant
from ppdispatch.grid.violations import violation_table
from ppdispatch.model.opf import Opf
from ppdispatch.model.scale import Scale
from ppdispatch.profiles.frames import check_frames
from ppdispatch.profiles.steps import check_profiles
from ppdispatch.results.base import Result
from ppdispatch.results.two_stage import TwoStageResult
from ppdispatch.schema import UNIT_TABLES
from ppdispatch.studies.market import Study
from ppdispatch.studies.schedule import Profiles
from ppdispatch.studies.solving import solve
from ppdispatch.studies.two_stage import AnyScenarios
from ppdispatch.uncertainty.scenarios import Scenarios

_KEYS = [(et, "p_mw") for et in UNIT_TABLES] + [(et, "tap_pos") for et in ("trafo", "trafo3w")]
_INSISTENCE = 1e3  # the price on leaving the schedule, as a multiple of a typical price
_ROUNDING = 1e-3  # the share of its power by which a schedule may miss the balance, and still be mended


def evaluate_schedule(
    net: pandapowerNet,
    schedule: Result | Mapping[tuple[str, str], Any],
    *,
    grid: str = "ac",
    method: str = "2pem",
    samples: int = 32,
    scenarios: AnyScenarios = None,
    profiles: Profiles | None = None,
    actual: Profiles | None = None,
    check_samples: int = 512,
    check_scenarios: AnyScenarios = None,
    settlement: str | None = None,
    emission_price: ByPollutant = 0.0,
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
    """Cost a given day-ahead schedule as `run_two_stage` costs its own, whose arguments it shares.

    `schedule` is a result, such as that of `run_opf`, or a dict such as `{("gen", "p_mw"): {0: 40.0}}` with powers
    and tap positions. What it leaves out is dispatched at least cost. It must keep all limits at the forecast.
    With `actual`, the profiles of the day that came take the place of scenarios.
    """
    arguments = dict(locals())
    if actual is not None:
        if scenarios is not None or profiles is None:
            raise InputError(
                "actual takes the place of scenarios, and needs the profiles for which the schedule was made."
            )
        frames = check_profiles(actual, "actual")[0]
        arguments["scenarios"] = Scenarios({key: pd.concat({"actual": frame}) for key, frame in frames.items()})
    study = Study(net, arguments)
    result = study.assess(_complete(study, *_wishes(study, schedule)))
    study.remark(result)
    return result


def _wishes(study: Study, schedule: Any) -> tuple[Floats, Floats]:
    """The powers (steps, units) and tap positions that the schedule states; NaN for the others."""
    system = study.system
    units, taps, whole_result = system.units, system.taps, isinstance(schedule, Result)
    if whole_result:
        schedule = {key: schedule[key].dropna(axis=1) for key in _KEYS if key in schedule}
    elif isinstance(schedule, Mapping):
        schedule = {
            key: pd.DataFrame([dict(v)]) if isinstance(v, Mapping | pd.Series) else v for key, v in schedule.items()
        }
    power, tap = np.full((len(study.forecast), len(units)), np.nan), np.full(len(taps), np.nan)
    for (et, column), frame in check_frames(schedule, "schedule").items():
        if (et, column) not in _KEYS:
            raise InputError(f"schedule[{(et, column)!r}] is not part of a schedule; the keys are {listing(_KEYS)}.")
        if len(frame) != len(study.forecast):
            raise InputError(
                f"schedule[{(et, column)!r}] has {len(frame)} rows, where {len(study.forecast)} is expected."
            )
        index = system.catalogue.index.get(et, np.empty(0))
        if len(unknown := frame.columns[~frame.columns.isin(index)]):
            raise InputError(f"The schedule names {et} {listing(unknown)}, which is not in the net.")
        if column == "tap_pos":
            at = np.flatnonzero(taps.et == et)
            decided = index[taps.row[at]]
            tap[at] = frame.reindex(columns=decided).iloc[0]
            present = pd.Series(system.catalogue.tap_pos[et], index)[frame.columns]
            fixed = frame.columns[(frame.iloc[0] != present) & ~frame.columns.isin(decided) & (system.grid == "ac")]
        else:
            at = units.of(et)[study.market.movable[units.of(et)]]
            decided = units.element[at]
            power[:, at] = frame.reindex(columns=decided)
            fixed = frame.columns[~frame.columns.isin(decided) & (not whole_result)]
        if len(fixed):
            raise InputError(
                f"The schedule sets the {column} of {et} {listing(fixed)}, which is no decision; set it on the net."
            )
    if (wrong := (tap < taps.lowest) | (tap > taps.highest) | (np.nan_to_num(tap) % 1 != 0)).any():
        raise InputError(f"The schedule's tap_pos {listing(tap[wrong])} is no position from tap_min to tap_max.")
    return power, tap


def _complete(study: Study, power: Floats, tap: Floats) -> Points:
    system, given = study.system, ~np.isnan(power[0])
    scale = Scale.of(system, study.forecast)
    model = Opf(system, study.forecast, must_balance=True, pull=np.outer([_INSISTENCE * scale.price, 0], given))
    program = model.taps.fixed(model.program, tap)
    program.lower[model.wish] = program.upper[model.wish] = np.nan_to_num(power) / scale.mva
    solution = solve(model, program)
    points = model.points(solution.z, solution.multipliers)
    missed = np.nan_to_num(power - points.p)
    moved = np.abs(missed) > 1e-4 * scale.mva
    if np.abs(missed).sum() > _ROUNDING * np.abs(points.p).sum() / 2 and moved.any():
        units = system.units
        found = [
            (row, units.kind[k], units.element[k], "p_mw", missed[row, k])
            for row, k in zip(*np.nonzero(moved), strict=True)
        ]
        table = violation_table(system, found)
        raise InfeasibleError(
            f"The schedule does not balance the forecast within the limits. The nearest one that does moves "
            f"{units.names(moved.any(axis=0))} by {np.abs(missed).sum():.4g} MW in all; see .violations. "
            "Leave a unit out of the schedule to let it balance the rest.",
            table.drop(columns="row")
            if study.times is None
            else table.assign(row=study.times[table.row]).rename(columns={"row": "step"}),
        )
    if moved.any():
        warn(
            f"{system.units.names(moved.any(axis=0))}: moved by {np.abs(missed).sum():.2g} MW in all, "
            "to balance the schedule."
        )
    return points
