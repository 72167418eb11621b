"""The one piece of code that assembles every problem, and reads every solution."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.component import active
from ppdispatch.components.objectives import OBJECTIVES
from ppdispatch.components.taps import TapPositions
from ppdispatch.grid.conditions import TAP_POS, Conditions
from ppdispatch.grid.settings import OBJECTIVE_KEYS
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block, Powers, Tie, connect_units, new_block
from ppdispatch.model.cases import Cases
from ppdispatch.model.costs import CostTerm, Role, add_terms
from ppdispatch.model.goals import FIRST, SECOND, Goals
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.program import Program
from ppdispatch.model.rows import Rows
from ppdispatch.model.scale import Scale
from ppdispatch.model.solution import Solutions
from ppdispatch.points.points import Points
from ppdispatch.problems.risk import NEUTRAL, Risk, add_risk_measure, risk_measure
from ppdispatch.problems.verification import Faults, measure, objective_faults, point_faults
from ppdispatch.problems.violations import violations


@dataclass(frozen=True)
class Answer:
    """Solutions in the user's units, measured by block. `faults` says, by case, why one failed verification."""

    measurements: list[Measurement]
    faults: Faults

    @property
    def points(self) -> Points:
        """Those of the block that is minimised."""
        return self.measurements[-1].points


class Problem:
    """A recipe adds blocks and links, and says which block it minimises. `conditions` are that block's.

    If they give tap positions, the taps are data, but for any that is NaN. Unless the goals are `blended`, they are
    minimised in the order that the settings ask for.
    """

    block: Block  # the one that is minimised
    has_plain_optimum = False  # whether its optimum without contingencies is that of the study without them

    def __init__(self, system: System, scale: Scale, conditions: Conditions, *, blended: bool = False) -> None:
        self.system = system
        self.scale = scale
        self.conditions = conditions
        self.program = Program()
        self.goals = Goals(self.program, ranked=system.settings.ranked and not blended)
        given = conditions.more[TAP_POS][0] if TAP_POS in conditions.more else np.full(len(system.taps), np.nan)
        self.taps = TapPositions(self.program, system.taps, scale, given)
        self.blocks: list[Block] = []
        self._risk = NEUTRAL

    # Assembly.

    def add_block(
        self,
        system: System,
        conditions: Conditions,
        rows: Rows,
        *,
        schedule: Powers | None = None,
        tie: Tie | None = None,
        restarts: bool = False,
    ) -> Block:
        """Operating points with the network and all that the system's components ask of them. See `new_block`."""
        taps = self.taps.entries
        block = new_block(
            self.program, system, self.scale, conditions, rows, taps, schedule=schedule, tie=tie, restarts=restarts
        )
        for component in active(system):
            component.build(block)
        for component in active(system):
            component.complete(block)
        connect_units(block)
        self.blocks.append(block)
        return block

    @staticmethod
    def costs_of(block: Block) -> list[CostTerm]:
        """Let the components add a block's costs. Whoever asks must put a price on them."""
        for component in active(block.system):
            component.add_costs(block)
        return block.costs

    def minimise(self, block: Block, risk: Risk = NEUTRAL) -> None:
        """The goals that the settings ask for. Shedding is no way to emit or lose less, so relief comes first."""
        self.block = block
        self._risk = risk
        self.costs_of(block)
        if self.system.settings.objective != "cost":
            self.goals.avoid(list(block.relief.values()), block.rows.weight)
        for rank, goal in self._goals_in_order().items():
            add_risk_measure(self.program, self.goals, rank, OBJECTIVES[goal].terms(block), block.rows, risk)
        for name, cap in self.system.settings.objective_caps.items():
            self._add_cap(block, name, cap)

    def _add_cap(self, block: Block, name: str, cap: float) -> None:
        """The mean of an objective over the steps and scenarios <= cap"""
        objective = OBJECTIVES[name]
        weight = block.rows.weight
        row = self.program.constraints(-np.inf, cap / objective.size(self.system, self.scale) * weight.sum())
        add_terms(self.program, objective.terms(block), row, weight)

    @property
    def rank_of_cost(self) -> int:
        return FIRST if self.system.settings.objective == "cost" else SECOND

    def _goals_in_order(self) -> dict[int, str]:
        return dict(zip((FIRST, SECOND), self.system.settings.goals, strict=False))

    @property
    def objective_unit(self) -> float:
        """What an objective of one costs: per hour, or in all over a horizon. NaN where it is no cost."""
        settings = self.system.settings
        if settings.ranked:
            return np.nan
        hours = self.system.hours.sum() if settings.over_horizon and len(self.block.rows) > 1 else 1.0
        return self.scale.cost * hours / self.block.rows.weight.sum()

    def cases(self, conditions: Conditions) -> Cases:
        """Other conditions, as cases of the program. As many of their rows make a case as the block has."""
        return Cases.side_by_side(self.parts_of_cases(conditions))

    def parts_of_cases(self, conditions: Conditions) -> list[Cases]:
        parts = self.block.parameters.cases(conditions)
        if len(self.system.taps) and TAP_POS in conditions.more:
            parts.append(self.taps.cases(conditions.more[TAP_POS][:: len(self.block.rows)]))
        return parts

    # Solutions.

    def measure_block(self, block: Block, z: Floats, multipliers: Floats, conditions: Conditions) -> Measurement:
        """One block's points in some solutions, under the conditions of their cases."""
        return measure(
            block.system, self.scale, block.rows, conditions, self.points_of(block, z, multipliers, conditions)
        )

    def points_of(self, block: Block, z: Floats, multipliers: Floats, conditions: Conditions) -> Points:
        """The same before they are measured."""
        points = block.points(z, multipliers, conditions, z[:, self.taps.integers])
        for component in active(block.system):
            component.extract(block, z, multipliers, points)
        return points

    def costed(self, solutions: Solutions, conditions: Conditions) -> Points:
        """Points with their costs, but not verified. They may steer a search, and are no answer."""
        points = self.points_of(self.block, solutions.z, solutions.multipliers, conditions)
        measure(self.block.system, self.scale, self.block.rows, conditions, points, with_network=False)
        return points

    def measure(self, z: Floats, multipliers: Floats, conditions: Conditions) -> list[Measurement]:
        """A measurement of each block, with that of the one that is minimised last."""
        return [self.measure_block(self.block, z, multipliers, conditions)]

    def answer(self, solutions: Solutions, conditions: Conditions | None = None) -> Answer:
        """The points of solutions, verified. `conditions` are those of their cases; by default the problem's own."""
        conditions = self.conditions if conditions is None else conditions
        measurements = self.measure(solutions.z, solutions.multipliers, conditions)
        faults = self._objective_faults(solutions, measurements[-1])
        for measurement in measurements:
            faults |= self.point_faults(measurement)
        return Answer(measurements, faults)

    def point_faults(self, measurement: Measurement) -> Faults:
        """What a block's points break."""
        return point_faults(measurement)

    def violations(self, z: Floats, conditions: Conditions | None = None) -> pd.DataFrame:
        """The limits that a relaxed point breaks, or a row of `z` for each case. `row` is that of the conditions."""
        conditions = self.conditions if conditions is None else conditions
        z = np.atleast_2d(z)
        return violations(self.measure(z, self.no_multipliers.repeat(len(z), axis=0), conditions)[-1])

    def program_under(self, conditions: Conditions | None, more: Cases) -> Program:
        """Its own, or that under other conditions and with `more` of their data."""
        return self.program if conditions is None else self.program.case(self.cases(conditions) | more)

    def diagnosed_rows(self, block: int, rows: Ints) -> Ints:
        """Rows of one of its `blocks`, as the column `row` of `violations` counts them."""
        return rows

    def start_points(self) -> Points:
        """The program's start as points. They are no solution, but have all that one would."""
        z = self.program.within_bounds(self.program.start)
        return self.measure(z[None], self.no_multipliers, self.conditions)[-1].points

    @property
    def no_multipliers(self) -> Floats:
        return np.zeros((1, len(self.program.row_lower)))

    def _objective_faults(self, solutions: Solutions, measurement: Measurement) -> Faults:
        """The objective that the solver states, against the one that follows from the reported totals."""
        z = solutions.z
        rows = self.block.rows
        regularisers = sum(term.at(z).sum(axis=1) for block in self.blocks for term in block.regularisers)
        expected = self.goals.unreported(z) + regularisers
        size = np.ones(len(z)) + np.abs(expected)
        may_exceed = np.zeros(len(z))
        for rank, goal in self._goals_in_order().items():
            weight = self.goals.stated_weights[rank]
            amounts = self._reported(goal, measurement, z)
            expected = expected + weight * risk_measure(amounts, rows, self._risk)
            size += weight * np.abs(amounts) @ rows.weight
            bounding = [term for term in self.block.costs if goal == "cost" and term.role is Role.UPPER_BOUND]
            for term in bounding:
                may_exceed += weight * self._risk.greatest_factor * (term.at(z) @ rows.weight)
        if self.program.goals is None:
            return objective_faults(solutions.objective - expected, size, may_exceed)
        # The solver states the first goal of an earlier stage. A later one may lower it, or raise it within the gap.
        at_last_stage = regularisers + sum(
            self.goals.stated_weights[rank] * self.goals.values(z, rank) for rank in (FIRST, SECOND)
        )
        highest = solutions.objective + solutions.gap * np.maximum(np.abs(solutions.objective), 1.0)
        return objective_faults(np.minimum(at_last_stage, highest) - expected, size, may_exceed)

    def _reported(self, goal: str, measurement: Measurement, z: Floats) -> Floats:
        """(cases, rows): a goal's measured amounts in the solver's units, with what only steers the solver."""
        by_case = (len(z), len(self.block.rows))
        if goal != "cost":
            size = OBJECTIVES[goal].size(self.system, self.scale)
            return measurement.points.totals[OBJECTIVE_KEYS[goal]].reshape(by_case) / size
        steering = sum(term.at(z) for term in self.block.costs if term.role is Role.STEERING)
        return measurement.optimised_cost.reshape(by_case) / self.scale.cost + steering


def over_time(system: System, points: Points, gap: float = 0.0) -> Points:
    """The points of a horizon with their steps' lengths, and the gap of their solve."""
    if not system.settings.over_horizon:
        return points
    hours = np.resize(system.hours, len(points))
    return replace(points, totals={"gap": np.full(len(points), gap), **points.totals, "duration_h": hours})
