"""Where a solver ended."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints

# Verdicts, in Ipopt's words.
SUCCEEDED = "Solve_Succeeded"
INFEASIBLE = "Infeasible_Problem_Detected"
DIVERGED = "Diverging_Iterates"


@dataclass(frozen=True)
class Solution:
    """Of one program. A multiplier is positive where an upper bound holds the objective up."""

    z: Floats
    multipliers: Floats  # by row
    bound_multipliers: Floats  # by entry of z
    rows: Floats
    objective: float  # of several goals in order, the first
    solved: bool
    status: str
    gap: float = 0.0  # to the best that other whole values might give
    is_cut_short: bool = False  # by the time limit

    def gap_to(self, bound: float) -> float:
        """How far it lies above a lower bound: as a share, unless the objective is near zero."""
        return max(self.objective - bound, 0.0) / max(abs(self.objective), 1.0)


@dataclass(frozen=True)
class Solutions:
    """Of many cases, with a row for each."""

    z: Floats
    multipliers: Floats
    objective: Floats
    gap: Floats
    solved: Bools
    by_ipopt: Bools  # the kernel did not settle these
    tied: Bools  # of several goals in order, these met only the first

    @staticmethod
    def unsolved(count: int, z: Floats, rows: int) -> "Solutions":
        """Room for `count` solutions, each at `z`."""
        return Solutions(
            z=np.tile(z, (count, 1)),
            multipliers=np.zeros((count, rows)),
            objective=np.zeros(count),
            gap=np.zeros(count),
            solved=np.zeros(count, dtype=bool),
            by_ipopt=np.zeros(count, dtype=bool),
            tied=np.zeros(count, dtype=bool),
        )

    @staticmethod
    def of(solution: Solution) -> "Solutions":
        """A single one."""
        found = Solutions.unsolved(1, solution.z, len(solution.multipliers))
        found.put(0, solution)
        return found

    def __len__(self) -> int:
        return len(self.solved)

    def __getitem__(self, cases: Any) -> "Solutions":
        return Solutions(
            z=self.z[cases],
            multipliers=self.multipliers[cases],
            objective=self.objective[cases],
            gap=self.gap[cases],
            solved=self.solved[cases],
            by_ipopt=self.by_ipopt[cases],
            tied=self.tied[cases],
        )

    def one(self, case: int) -> Solution:
        """One case, without the values of its rows and the multipliers of its bounds."""
        z = self.z[case]
        objective = float(self.objective[case])
        return Solution(
            z, self.multipliers[case], np.zeros(len(z)), np.empty(0), objective, bool(self.solved[case]), ""
        )

    def put_all(self, cases: Ints, others: "Solutions") -> None:
        """Put other solutions in the place of some."""
        for item in fields(self):
            getattr(self, item.name)[cases] = getattr(others, item.name)

    def put(self, case: int, solution: Solution) -> None:
        self.z[case] = solution.z
        self.multipliers[case] = solution.multipliers
        self.objective[case] = solution.objective
        self.gap[case] = solution.gap
        self.solved[case] = solution.solved
