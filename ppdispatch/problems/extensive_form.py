"""The two-stage problem as one program: a schedule fixed a day ahead, and its adjustment in every scenario."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.battery_modes import BatteryModes
from ppdispatch.components.emission_caps import shadow_prices
from ppdispatch.components.market import SCHEDULED_CUT_OFF, Market
from ppdispatch.components.reserves.operating_reserves import RESERVE_PRICE
from ppdispatch.components.user.terms import SHADOW_PRICE
from ppdispatch.grid.conditions import CUT_OFF, Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.links import hold
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.rows import Rows, relative_hours
from ppdispatch.model.scale import Scale
from ppdispatch.model.solution import Solution
from ppdispatch.points.points import Points
from ppdispatch.problems.problem import Problem
from ppdispatch.problems.recourse import under_schedule
from ppdispatch.problems.risk import Risk
from ppdispatch.problems.violations import violations

PRICES_BY_ELEMENT = (SHADOW_PRICE, RESERVE_PRICE)  # beside the nodal ones

_TIE_BREAK = 1e-6  # the weight of the schedule's own cost, where that is not what is paid


class ExtensiveForm(Problem):
    """`probability` is that of each row of the scenarios.

    With `by_step`, each row is a scenario of its step alone. Otherwise, each scenario has a row for every step.
    """

    has_plain_optimum = True

    def __init__(
        self,
        system: System,
        forecast: Conditions,
        scenarios: Conditions,
        probability: Floats,
        risk: Risk,
        *,
        by_step: bool,
    ) -> None:
        super().__init__(system, Scale.of(system, forecast), scenarios)
        self._size = len(scenarios) / len(forecast)  # so that each scenario weighs about as much as a single OPF does
        if by_step:
            rows = Rows.alone(system, scenarios.step, probability, self._size)
        else:
            rows = Rows.in_sequence(system, probability[:: len(forecast)], self._size)
        held = system[Market].first_stage(forecast)

        balanced = system.without_caps().having(must_balance=True)
        self.day_ahead = self.add_block(balanced, forecast, Rows.in_sequence(system, size=self._size))
        tie = hold(self.day_ahead, scenarios, rows.step, held)
        second_stage = replace(scenarios, movable=scenarios.movable & system[Market].adjustable)
        if system.may_split:
            second_stage = second_stage.having(SCHEDULED_CUT_OFF, forecast.more[CUT_OFF][rows.step])
        real_time = self.add_block(system, second_stage, rows, schedule=self.day_ahead.paid[rows.step], tie=tie)
        self.minimise(real_time, risk)
        self._add_day_ahead_costs(held)

    def _add_day_ahead_costs(self, held: Ints) -> None:
        """A held battery switches when its schedule does. Otherwise, the schedule's own cost only breaks ties."""
        paying, switches = self.system[BatteryModes].switching_terms(self.day_ahead)
        terms = [term.times(np.where(np.isin(paying, held), 1.0, _TIE_BREAK)) for term in switches]
        if not self.system.settings.pays_schedule:
            terms += [term.times(_TIE_BREAK) for term in self.costs_of(self.day_ahead)]
        self.goals.add(self.rank_of_cost, terms, self.day_ahead.rows.weight)

    def start_at(self, schedule: Points) -> None:
        self.block.start_at(schedule)
        self.day_ahead.start_at(schedule)
        self.program.start[self.taps.integers] = schedule.tap[0]

    def measure(self, z: Floats, multipliers: Floats, conditions: Conditions) -> list[Measurement]:
        """The scenarios are held against the schedule as it is reported, just as their own real-time OPFs would be."""
        ahead = self.measure_block(self.day_ahead, z, multipliers, self.day_ahead.conditions)
        real_time = under_schedule(self.system, self.scale, conditions, ahead.points[self.block.rows.step])
        return [ahead, self.measure_block(self.block, z, multipliers, real_time)]

    def schedule(self, solution: Solution, day_ahead: Points, real_time: Points) -> Points:
        """The day-ahead points. Their prices are those of a change in the forecast and in every scenario at once."""
        z = solution.z[None]
        multipliers = solution.multipliers[None]
        points = replace(day_ahead, by_element=dict(day_ahead.by_element))
        # Read as if each scenario were certain, its prices are already weighed by its probability.
        rows = replace(self.block.rows, weight=self._size * relative_hours(self.system)[self.block.rows.step])
        weighed = self.points_of(replace(self.block, rows=rows), z, multipliers, self.conditions)
        for key in PRICES_BY_ELEMENT:
            if key in points.by_element:
                points.by_element[key] = points.by_element[key] + self._sum_by_step(weighed.by_element[key])

        of_each_step = real_time[np.unique(rows.step, return_index=True)[1]]
        caps = {limit: binds for limit, binds in of_each_step.binding.items() if limit.space == "emission"}
        return replace(
            points,
            price_p=points.price_p + self._sum_by_step(weighed.price_p),
            price_q=points.price_q + self._sum_by_step(weighed.price_q),
            totals=points.totals | shadow_prices(of_each_step),
            binding=points.binding | caps,
        )

    def violations(self, z: Floats, conditions: Conditions | None = None) -> pd.DataFrame:
        """The column `row` is a row of the scenarios or, if negative, a step of the schedule counted from its end."""
        ahead, later = self.measure(z[None], self.no_multipliers, self.conditions)
        steps = len(self.day_ahead.rows)
        caps = violations(later, on_expectation=True)
        of_schedule = violations(ahead)
        parts = [
            caps.assign(row=self.block.rows.step[caps.row.to_numpy(int)] - steps),
            of_schedule.assign(row=self.diagnosed_rows(0, of_schedule.row)),
            violations(later, on_expectation=False),
        ]
        return pd.concat([part for part in parts if len(part)] or parts[-1:], ignore_index=True)

    def diagnosed_rows(self, block: int, rows: Ints) -> Ints:
        return rows - len(self.day_ahead.rows) if self.blocks[block] is self.day_ahead else rows

    def _sum_by_step(self, values: Floats) -> Floats:
        total = np.zeros((len(self.day_ahead.rows), *values.shape[1:]))
        np.add.at(total, self.block.rows.step, values)
        return total
