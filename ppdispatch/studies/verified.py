"""The optimum of one problem's program, verified."""

from dataclasses import dataclass, field

import pandas as pd

from ppdispatch.errors import SolverError
from ppdispatch.grid.conditions import Conditions
from ppdispatch.model.cases import NO_OVERRIDES, Cases
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.solution import Solution, Solutions
from ppdispatch.points.points import Points
from ppdispatch.problems.problem import Problem
from ppdispatch.problems.security.secured import Secured
from ppdispatch.solve.optimum import optimum
from ppdispatch.solve.watch import showing_objective_in


class Violated(Exception):
    """A problem has no solution. `violations` is the diagnosis, with a column `row`; `remark` is as in `NoSolution`."""

    def __init__(self, violations: pd.DataFrame, remark: str = "") -> None:
        super().__init__(violations, remark)
        self.violations = violations
        self.remark = remark


@dataclass(frozen=True)
class Solved:
    """A solution, and the verified points and the measurement of each block. The last is that which is minimised."""

    solution: Solution
    of_blocks: list[Points]
    measurements: list[Measurement]
    ties_remain: bool  # the search for the best by a second goal failed
    rejected: list[str] = field(default_factory=list)  # why a first answer was not accepted
    master: tuple[Secured, Solution] | None = None  # the program with the outages that it took, and its own solution

    @property
    def points(self) -> Points:
        return self.of_blocks[-1]


def verified_optimum(problem: Problem, conditions: Conditions | None, more: Cases = NO_OVERRIDES) -> Solved:
    """An answer that fails verification goes to a stricter solver. If that one's fails too, there is none."""
    program = problem.program_under(conditions, more)
    rejected: list[str] = []
    for strictly in (False, True):
        with showing_objective_in(problem.objective_unit):
            solution, ties_remain = optimum(program, problem.system.gap, strictly=strictly)
        answer = problem.answer(Solutions.of(solution), conditions)
        if not answer.faults:
            points = [measurement.points for measurement in answer.measurements]
            return Solved(solution, points, answer.measurements, ties_remain, rejected)
        rejected += answer.faults.values()
    raise SolverError(f"No solver's answer passed verification: {rejected[-1]}.")
