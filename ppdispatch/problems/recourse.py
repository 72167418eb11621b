"""One scenario's real-time OPF, in which the day-ahead schedule is data."""

import numpy as np

from ppdispatch.components.commitment.unit_commitment import Commitment
from ppdispatch.components.emission_caps import price_of_cap, price_parameter
from ppdispatch.components.generation import SCHEDULED_P, SCHEDULED_Q
from ppdispatch.components.market import SCHEDULED_CUT_OFF, Market
from ppdispatch.components.vpp import SCHEDULED_RESERVE
from ppdispatch.grid.conditions import TAP_POS, Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.block import Powers
from ppdispatch.model.cases import Cases
from ppdispatch.model.goals import FIRST
from ppdispatch.model.links import held_at
from ppdispatch.model.parameters import Parameters
from ppdispatch.model.rows import Rows
from ppdispatch.model.scale import Scale
from ppdispatch.points.points import Points
from ppdispatch.problems.problem import Problem


def under_schedule(system: System, scale: Scale, scenarios: Conditions, schedule: Points) -> Conditions:
    """The scenarios in real time, each row of them under the same row of `schedule`."""
    held = system[Market].first_stage(scenarios)
    conditions = held_at(system, scale, system[Commitment].given(scenarios, schedule), held, schedule.p[:, held])
    parameters = {
        SCHEDULED_P: schedule.p,
        SCHEDULED_Q: np.nan_to_num(schedule.q),
        SCHEDULED_RESERVE: schedule.by_unit.get("reserve_mw", np.zeros(schedule.p.shape)),
        TAP_POS: schedule.tap,
    }
    if system.may_split:
        parameters[SCHEDULED_CUT_OFF] = schedule.by_unit["unserved_mw"]
    for pollutant in system.settings.capped:
        price = schedule.totals.get(("emission_shadow_price", pollutant), np.zeros(len(schedule)))
        parameters[price_parameter(pollutant)] = np.nan_to_num(price)[:, None]
    for name, values in parameters.items():
        conditions = conditions.having(name, values)
    return conditions


class Recourse(Problem):
    """It is built at the forecast under one `schedule`, and takes other scenarios and schedules as cases.

    With `alone`, it is that of any one step. A cap on expected emissions is replaced by its shadow price.
    """

    def __init__(self, system: System, forecast: Conditions, schedule: Points, *, alone: bool) -> None:
        scale = Scale.of(system, forecast)
        rows = Rows.any_step() if alone else Rows.in_sequence(system)
        conditions = under_schedule(system, scale, forecast[: len(rows)], schedule[: len(rows)])
        super().__init__(system, scale, conditions)
        self._schedule = Parameters(self.program, conditions, restarts=False)
        block = self.add_block(system.without_caps(), conditions, rows, schedule=self._scheduled_powers())
        self.minimise(block)
        for pollutant in system.settings.capped:
            self.goals.add(FIRST, price_of_cap(block, pollutant), rows.weight)
        block.start_at(schedule)

    def _scheduled_powers(self) -> Powers:
        """Unless the schedule is what is paid, only its active power counts."""
        mva = self.scale.mva
        p = self._schedule.data(lambda given: given.more[SCHEDULED_P] / mva)
        if not self.system.settings.pays_schedule:
            return Powers(p, p, p)
        q = self._schedule.data(lambda given: given.more[SCHEDULED_Q] / mva)
        energy = self._schedule.data(lambda given: (given.more[SCHEDULED_P] - given.more[SCHEDULED_RESERVE]) / mva)
        return Powers(p, q, energy)

    def under(self, scenarios: Conditions, schedule: Points) -> Conditions:
        """The conditions of its cases: see `under_schedule`."""
        return under_schedule(self.system, self.scale, scenarios, schedule)

    def parts_of_cases(self, conditions: Conditions) -> list[Cases]:
        return super().parts_of_cases(conditions) + self._schedule.cases(conditions)
