"""The two-stage schedule from the extensive form: one program that holds all scenarios."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ppdispatch.components.commitment.rules import MIN_DOWN, MIN_UP
from ppdispatch.components.commitment.unit_commitment import Commitment
from ppdispatch.components.emission_caps import shadow_prices
from ppdispatch.components.market import Market
from ppdispatch.components.reserves.operating_reserves import Reserves
from ppdispatch.errors import InfeasibleError, SolverError
from ppdispatch.grid.conditions import TAP_POS
from ppdispatch.points.points import LimitId, Points
from ppdispatch.problems.extensive_form import PRICES_BY_ELEMENT, ExtensiveForm
from ppdispatch.problems.opf import Opf
from ppdispatch.problems.risk import Risk
from ppdispatch.solve.watch import overtime
from ppdispatch.studies.remarks import remark_on_gap
from ppdispatch.studies.solving import by_step, solve
from ppdispatch.studies.two_stage.study import TwoStageStudy


def direct(study: TwoStageStudy, risk: Risk) -> tuple[Points, Points, float]:
    """The best schedule, its real-time points, and its gap."""
    used = study.used
    scenarios = used.inputs.conditions()
    problem = ExtensiveForm(study.system, study.forecast, scenarios, used.row_weights, risk, by_step=used.by_step)
    problem.start_at(study.conventional)
    solved = solve(problem, partial(_labelled, study))
    solution = solved.solution
    day_ahead, real_time = solved.of_blocks
    remark_on_gap(study.system, solution.gap)
    schedule = problem.schedule(solution, day_ahead, real_time)
    if not study.system.settings.pays_schedule or study.system[Reserves].products:
        with overtime():
            schedule = _cheapest_where_open(study, schedule)
    if study.times is not None:
        schedule = replace(schedule, totals=schedule.totals | {"gap": np.full(len(schedule), solution.gap)})
    return schedule, real_time, solution.gap


def _cheapest_where_open(study: TwoStageStudy, schedule: Points) -> Points:
    """The same schedule for the units on which a payment hangs, and the cheapest at the forecast for the rest.

    No payment hangs on the reserves at the forecast, since each scenario holds its own.
    """
    coupled = np.flatnonzero(study.system[Market].coupled(study.system, study.forecast))
    if len(coupled) == study.forecast.movable.sum() and not study.system[Reserves].products:
        return schedule
    system = study.system.without_caps().having(tie_break=None, objective_caps={}, must_balance=True)
    committed = system[Commitment].given(study.forecast, schedule)
    conditions = committed.holding(coupled, schedule.p[:, coupled]).having(TAP_POS, schedule.tap)
    try:
        points = solve(Opf(system, conditions), by_step(study.times)).points
    except (InfeasibleError, SolverError):  # the held units leave the others no room, so there was nothing open
        return schedule
    # The prices stay those of the whole problem, as do the caps and minimum times, which this one does not see.
    prices = {key: price for key, price in schedule.by_element.items() if key in PRICES_BY_ELEMENT}
    unseen = {limit: binds for limit, binds in schedule.binding.items() if limit not in points.binding}
    return replace(
        points,
        price_p=schedule.price_p,
        price_q=schedule.price_q,
        by_element=points.by_element | prices,
        totals=points.totals | shadow_prices(schedule),
        binding=points.binding | {limit: binds for limit, binds in unseen.items() if _is_of_whole_problem(limit)},
    )


def _is_of_whole_problem(limit: LimitId) -> bool:
    return limit.space == "emission" or limit.column in (MIN_UP.name, MIN_DOWN.name)


def _labelled(study: TwoStageStudy, found: pd.DataFrame) -> pd.DataFrame:
    """A diagnosis with the scenario and the step of each row."""
    used = study.used
    row = found.pop("row").to_numpy(int)
    if study.times is not None:
        found.insert(0, "step", study.times[np.where(row < 0, row, used.step[np.maximum(row, 0)])])
    labels = used.weights.index.get_level_values(0)
    found.insert(0, "scenario", [labels[k // used.rows_per_case] if k >= 0 else "forecast" for k in row])
    return found
