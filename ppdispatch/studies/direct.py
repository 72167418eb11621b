"""The two-stage schedule from one program that holds all scenarios."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ppdispatch.errors import InfeasibleError, SolverError
from ppdispatch.grid.points import Points
from ppdispatch.model.opf import Opf
from ppdispatch.model.two_stage import Risk, TwoStage
from ppdispatch.solve.attempt import attempt
from ppdispatch.solve.choices import GAP
from ppdispatch.studies.market import Study
from ppdispatch.studies.remarks import remark_on_gap
from ppdispatch.studies.solving import solve, whole


def direct(study: Study, risk: Risk, start: Points) -> tuple[Points, Points]:
    """The best schedule, and its real-time points."""
    market, used = study.market, study.used
    step = used.step if used.by_step else None
    model = TwoStage(study.system, market, study.forecast, used.inputs.conditions(), used.row_weights, step, risk)
    model.start_at(start)
    solution = solve(model, label=partial(_labelled, study))
    remark_on_gap(study.system, solution.gap, GAP)
    schedule = model.schedule(solution.z, solution.multipliers)
    if not market.pays_schedule:
        schedule = _cheapest_where_open(study, schedule)
    if study.times is not None:
        schedule = replace(schedule, totals=schedule.totals | {"gap": np.full(len(schedule), solution.gap)})
    return schedule, model.scenario_points(solution.z, solution.multipliers)


def _cheapest_where_open(study: Study, schedule: Points) -> Points:
    """The same schedule for the units on which a payment hangs, and the cheapest at the forecast for the others."""
    coupled = np.flatnonzero(study.market.coupled)
    if len(coupled) == study.market.movable.sum():
        return schedule
    shadow = {key: price for key, price in schedule.totals.items() if "emission_shadow_price" in str(key)}
    system = study.system.having(emission_cap=None, total_emission_cap=None, cleanest_of_equals=False)
    model = Opf(system, study.forecast.holding(coupled, schedule.p[:, coupled]), free_taps=False, must_balance=True)
    program = model.taps.fixed(model.program, schedule.tap[0])
    solution = attempt(program)
    decided = whole(system, program, solution, GAP) if solution.solved else None
    if decided is None:  # the held units leave the others no room, so there was nothing open
        return schedule
    if program.goals is not None:  # that solve has only blended them
        with suppress(InfeasibleError, SolverError):
            decided = solve(model, program)
    points = model.points(decided.z, decided.multipliers)
    return replace(points, price_p=schedule.price_p, price_q=schedule.price_q, totals=points.totals | shadow)


def _labelled(study: Study, found: pd.DataFrame) -> pd.DataFrame:
    used, row = study.used, found.pop("row").to_numpy(int)
    if study.times is not None:
        found.insert(0, "step", study.times[np.where(row < 0, row, used.step[np.maximum(row, 0)])])
    labels = used.weights.index.get_level_values(0)
    found.insert(0, "scenario", [labels[k // used.rows_per_case] if k >= 0 else "forecast" for k in row])
    return found
