"""Many cases of one program: the warm kernel first, then the kernel with more care, then Ipopt."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats
from ppdispatch.model.program import Cases, Program
from ppdispatch.solve.batch import newton
from ppdispatch.solve.batch.lanes import compile_notice
from ppdispatch.solve.batch.layout import Layout
from ppdispatch.solve.batch.newton import Queue, Tuning
from ppdispatch.solve.ipopt import ONE_AT_A_TIME, Ipopt, Solution
from ppdispatch.solve.relax import with_slacks

# A start's barrier parameter. A smooth problem is best begun near its optimum. One with corners (lost load, bids)
# sits on them in the base case, and must be moved well off.
NEAR, FAR = 1e-5, 1e-2
_BOLD, _CAREFUL = Tuning(most_steps=35), Tuning(most_steps=80, least_centring=0.15)
_CLEARLY_INFEASIBLE = 1e-5  # the least sum of violations, in the program's units


@dataclass(frozen=True)
class Solutions:
    """A row for each case."""

    z: Floats
    multipliers: Floats
    objective: Floats
    gap: Floats
    solved: Bools
    by_ipopt: Bools  # the kernel could neither solve these nor rule them out

    def __getitem__(self, case: int) -> Solution:
        z = self.z[case]
        return Solution(
            z, self.multipliers[case], np.zeros(len(z)), self.objective[[case]], bool(self.solved[case]), ""
        )


class _Kernel:
    """A program laid out for the kernel, with starts on the base case's central path.

    From there a limit can as easily begin to bind as cease to.
    """

    def __init__(self, program: Program, base: Cases, at: Solution, barriers: tuple[float, ...]) -> None:
        with ONE_AT_A_TIME, compile_notice():
            self.layout = Layout(program, base.index, at.z)
            self.starts = []
            for barrier in barriers:
                rough = self.layout.iterate(at.z, at.rows, at.multipliers, at.bound_multipliers, barrier)
                queue = self.run(base, rough, Tuning(40, 0.1, barrier))
                self.starts.append(queue.iterates[0] if queue.solved[0] else rough)

    def run(self, cases: Cases, start: Floats, tuning: Tuning) -> Queue:
        layout, count = self.layout, len(cases)
        outcome = np.zeros(count, dtype=bool), np.zeros(count, dtype=np.int64)
        queue = Queue(layout.data(cases), layout.data_place, np.tile(start, (count, 1)), layout.iterate_place, *outcome)
        newton.run(layout.structure, layout.tapes, layout.pattern, layout.work(), tuning, queue)
        return queue


class BatchSolver:
    """A case's solution depends on that case and the base alone, never on the others or on their order."""

    def __init__(self, program: Program, base: Cases, barrier: float) -> None:
        """`base` is one case, typical of those to come."""
        self._program, self._base = program.case(base, 0), base
        self._ipopt: list[Ipopt] = []
        self._elastic: _Kernel | None = None
        self._at = at = self._solver(0).solve(self._program)
        if not at.solved:  # its multipliers mean nothing
            self._at = replace(at, multipliers=0 * at.rows, bound_multipliers=np.zeros(len(at.z)))
        self._kernel = _Kernel(self._program, base, self._at, (barrier if at.solved else FAR, 10 * FAR))
        self.chunk = int(np.clip(2e6 // len(program.lower) // 8 * 8, 8, 1024))  # cases worth one task

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_ipopt": []}

    def solve(self, cases: Cases, *, fall_back: bool = True) -> Solutions:
        layout, program = self._kernel.layout, self._program
        iterates, solved = np.zeros((len(cases), len(layout.iterate_place))), np.zeros(len(cases), dtype=bool)
        waiting = np.flatnonzero(~(cases.lower > cases.upper).any(axis=1))
        for start, tuning in zip(self._kernel.starts, (_BOLD, _CAREFUL), strict=True):
            if len(waiting):
                queue = self._kernel.run(cases if len(waiting) == len(cases) else cases[waiting], start, tuning)
                iterates[waiting[queue.solved]], solved[waiting] = queue.iterates[queue.solved], queue.solved
                waiting = waiting[~queue.solved]
        z = np.tile(program.lower, (len(cases), 1))
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[cases.index], upper[cases.index] = -np.inf, np.inf
        z[:, layout.free] = np.clip(iterates[:, : layout.size], lower[layout.free], upper[layout.free])
        z[:, cases.index] = np.clip(z[:, cases.index], cases.lower, cases.upper)
        multipliers, by_ipopt = layout.multipliers(iterates)[:, layout.size :], np.zeros(len(cases), dtype=bool)
        objective = layout.objectives(iterates).copy()
        for case in waiting[~self._ruled_out(cases[waiting])] if fall_back and len(waiting) else ():
            solution = self._carefully(program.case(cases, case))
            z[case], multipliers[case], objective[case] = solution.z, solution.multipliers, solution.objective
            solved[case], by_ipopt[case] = solution.solved, True
        return Solutions(z, multipliers, objective, np.zeros(len(cases)), solved, by_ipopt)

    def _ruled_out(self, cases: Cases) -> Bools:
        """The cases whose least violation of the constraints is clearly above zero.

        That is the test by which Ipopt itself calls a problem infeasible, at a thousandth of the cost.
        """
        with ONE_AT_A_TIME:
            if self._elastic is None:
                elastic, slack = with_slacks(self._program, np.ones(len(self._at.rows)))
                z, held = np.append(self._at.z, 0.0 * elastic.lower[len(self._at.z) :]), np.zeros(len(elastic.lower))
                z[~elastic.free], held[slack] = elastic.lower[~elastic.free], -1.0
                at = replace(self._at, z=z, multipliers=0 * self._at.rows, bound_multipliers=held)
                self._elastic = _Kernel(elastic, self._base, at, (FAR,))
        queue = self._elastic.run(cases, self._elastic.starts[0], _CAREFUL)
        violation = queue.iterates[:, self._kernel.layout.size : self._elastic.layout.size].sum(axis=1)
        return queue.solved & (violation > _CLEARLY_INFEASIBLE)

    def _solver(self, which: int) -> Ipopt:
        with ONE_AT_A_TIME:
            while len(self._ipopt) <= which:
                self._ipopt.append(Ipopt(self._program, **({"mu_strategy": "adaptive"} if self._ipopt else {})))
            return self._ipopt[which]

    def _carefully(self, program: Program) -> Solution:
        solution = self._solver(0).solve(program)
        return solution if solution.solved else self._solver(1).solve(program, self._at)
