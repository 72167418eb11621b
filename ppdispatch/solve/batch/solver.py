"""Many cases of one program: the warm kernel first, then the kernel with more care, then Ipopt."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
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
_STAND_IN = 1e4  # for an infinite bound: this far beyond zero, or beyond the other bound
_MOST_CLIPPED = 1e-7  # an interior point may end this far outside a bound


@dataclass(frozen=True)
class Solutions:
    """A row for each case."""

    z: Floats
    multipliers: Floats
    objective: Floats
    gap: Floats
    solved: Bools
    by_ipopt: Bools  # the kernel could neither solve these nor rule them out
    tied: Bools  # of several goals in order, these met only the first

    def __getitem__(self, case: int) -> Solution:
        z = self.z[case]
        return Solution(
            z, self.multipliers[case], np.zeros(len(z)), self.objective[[case]], bool(self.solved[case]), ""
        )

    def put(self, case: int, solution: Solution) -> None:
        self.z[case] = solution.z
        self.multipliers[case] = solution.multipliers
        self.objective[case] = solution.objective
        self.gap[case] = solution.gap
        self.solved[case] = solution.solved


class _Kernel:
    """A program laid out for the kernel, with starts on the base case's central path.

    From there a limit can as easily begin to bind as cease to.

    A layout has a fixed set of bounds: those that are finite in the base case, and both of each `boxed` entry. A case
    `fits` if it has no others. Where it lacks one, a distant bound stands in, and a solution that comes near that one
    does not count.
    """

    def __init__(self, program: Program, base: Cases, boxed: Bools, at: Solution, barriers: tuple[float, ...]) -> None:
        self._variables = np.flatnonzero(program.free[base.index])  # among the cases' columns
        self._has_lower = (np.isfinite(base.lower[0]) | boxed)[self._variables]
        self._has_upper = (np.isfinite(base.upper[0]) | boxed)[self._variables]
        with ONE_AT_A_TIME, compile_notice():
            self.layout = Layout(program.case(self._with_stand_ins(base), 0), base.index, at.z)
            self._place = np.searchsorted(self.layout.free, base.index[self._variables])
            self.starts = []
            for barrier in barriers:
                rough = self.layout.iterate(at.z, at.rows, at.multipliers, at.bound_multipliers, barrier)
                queue = self.run(base, rough, Tuning(40, 0.1, barrier))
                self.starts.append(queue.iterates[0] if queue.solved[0] else rough)

    def fits(self, cases: Cases) -> Bools:
        lower = cases.lower[:, self._variables[~self._has_lower]]
        upper = cases.upper[:, self._variables[~self._has_upper]]
        return np.asarray(np.isinf(np.hstack([lower, upper])).all(axis=1))

    def run(self, cases: Cases, start: Floats, tuning: Tuning) -> Queue:
        layout, count = self.layout, len(cases)
        data = layout.data(self._with_stand_ins(cases))
        solved, steps = np.zeros(count, dtype=bool), np.zeros(count, dtype=np.int64)
        queue = Queue(data, layout.data_place, np.tile(start, (count, 1)), layout.iterate_place, solved, steps)
        newton.run(layout.structure, layout.tapes, layout.pattern, layout.work(), tuning, queue)
        return queue

    def settled(self, cases: Cases, queue: Queue) -> Bools:
        """The cases that converged within their own bounds, and far from any stand-in."""
        x = queue.iterates[:, self._place]
        lower, upper = cases.lower[:, self._variables], cases.upper[:, self._variables]
        wrong = (x < lower - _MOST_CLIPPED) | (x > upper + _MOST_CLIPPED)
        wrong |= self._has_lower & np.isinf(lower) & (x < np.minimum(upper, 0) - _STAND_IN / 2)
        wrong |= self._has_upper & np.isinf(upper) & (x > np.maximum(lower, 0) + _STAND_IN / 2)
        return queue.solved & ~wrong.any(axis=1)

    def _with_stand_ins(self, cases: Cases) -> Cases:
        lower, upper = cases.lower[:, self._variables], cases.upper[:, self._variables]
        lacks_lower, lacks_upper = self._has_lower & np.isinf(lower), self._has_upper & np.isinf(upper)
        if not (lacks_lower.any() or lacks_upper.any()):
            return cases
        boxed = Cases(cases.index, cases.lower.copy(), cases.upper.copy())
        boxed.lower[:, self._variables] = np.where(lacks_lower, np.minimum(upper, 0) - _STAND_IN, lower)
        boxed.upper[:, self._variables] = np.where(lacks_upper, np.maximum(lower, 0) + _STAND_IN, upper)
        return boxed


class BatchSolver:
    """A case's solution depends on that case and the base alone, never on the others or on their order."""

    def __init__(self, program: Program, base: Cases, barrier: float, switched: Ints | None = None) -> None:
        """`base` is one case, typical of those to come. Many of them bound the `switched` entries, unlike it."""
        self._program, self._base = program.case(base, 0), base
        self._ipopt: list[Ipopt] = []
        self._at = at = self._solver(0).solve(self._program)
        if not at.solved:  # its multipliers mean nothing, nor does a point that ran away
            z = (
                at.z
                if np.abs(at.z[program.free]).max(initial=0) < _STAND_IN
                else self._program.within_bounds(program.start)
            )
            self._at = replace(at, z=z, multipliers=0 * at.rows, bound_multipliers=np.zeros(len(z)))
        self._barriers = (barrier if at.solved else FAR, 10 * FAR)
        self._boxed = {False: np.isin(base.index, [] if switched is None else switched), True: base.index >= 0}
        self._kernels: dict[tuple[bool, bool], _Kernel] = {}
        self._usual = self._kernel(all_boxed=False) if program.free.any() else None
        self.chunk = int(np.clip(2e6 // len(program.lower) // 8 * 8, 8, 1024))  # cases worth one task

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_ipopt": []}

    def solve(self, cases: Cases, *, fall_back: bool = True) -> Solutions:
        count, program = len(cases), self._program
        found = Solutions(
            z=np.tile(program.lower, (count, 1)),
            multipliers=np.zeros((count, len(program.row_lower))),
            objective=np.zeros(count),
            gap=np.zeros(count),
            solved=np.zeros(count, dtype=bool),
            by_ipopt=np.zeros(count, dtype=bool),
            tied=np.zeros(count, dtype=bool),
        )
        possible = ~(cases.lower > cases.upper).any(axis=1)
        if self._usual is None:  # nothing is to be decided, so each case is only checked
            for case in np.flatnonzero(possible).tolist():
                found.put(case, self._solver(0).solve(program.case(cases, case)))
            return found
        fits = self._usual.fits(cases)
        for all_boxed, chosen in ((False, possible & fits), (True, possible & ~fits)):
            if not chosen.any():
                continue
            waiting = self._run_kernel(all_boxed, cases, np.flatnonzero(chosen), found)
            if fall_back and len(waiting):
                for case in waiting[~self._ruled_out(all_boxed, cases[waiting])]:
                    found.put(case, self._carefully(program.case(cases, case)))
                    found.by_ipopt[case] = True
        found.z[:, cases.index] = np.clip(found.z[:, cases.index], cases.lower, cases.upper)
        return found

    def _run_kernel(self, all_boxed: bool, cases: Cases, waiting: Ints, found: Solutions) -> Ints:
        """Put the solutions of the `waiting` cases in `found`, and return those that are still waiting."""
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        lower[cases.index], upper[cases.index] = -np.inf, np.inf
        for attempt, tuning in enumerate((_BOLD, _CAREFUL)):
            if not len(waiting):
                break
            kernel = self._kernel(all_boxed)
            layout, own = kernel.layout, cases if len(waiting) == len(cases) else cases[waiting]
            queue = kernel.run(own, kernel.starts[attempt], tuning)
            settled = kernel.settled(own, queue)
            rows, iterates = waiting[settled], queue.iterates if settled.all() else queue.iterates[settled]
            x = np.clip(iterates[:, : layout.size], lower[layout.free], upper[layout.free])
            found.z[np.ix_(rows, layout.free)] = x
            found.multipliers[rows] = layout.multipliers(iterates)[:, layout.size :]
            found.objective[rows] = layout.objectives(iterates)
            found.solved[rows] = True
            waiting = waiting[~settled]
        return waiting

    def _ruled_out(self, all_boxed: bool, cases: Cases) -> Bools:
        """The cases whose least violation of the constraints is clearly above zero.

        That is the test by which Ipopt itself calls a problem infeasible, at a thousandth of the cost.
        """
        elastic = self._kernel(all_boxed, elastic=True)
        queue = elastic.run(cases, elastic.starts[0], _CAREFUL)
        violation = queue.iterates[:, self._program.free.sum() : elastic.layout.size].sum(axis=1)
        return elastic.settled(cases, queue) & (violation > _CLEARLY_INFEASIBLE)

    def _kernel(self, all_boxed: bool, elastic: bool = False) -> _Kernel:
        """Laid out when first needed: with the usual bounds or with all, and for the program or its violations."""
        if (all_boxed, elastic) not in self._kernels:
            with ONE_AT_A_TIME:
                program, at, barriers = self._elastic() if elastic else (self._program, self._at, self._barriers)
                if (all_boxed, elastic) not in self._kernels:  # unless another thread was first
                    self._kernels[all_boxed, elastic] = _Kernel(
                        program, self._base, self._boxed[all_boxed], at, barriers
                    )
        return self._kernels[all_boxed, elastic]

    def _elastic(self) -> tuple[Program, Solution, tuple[float, ...]]:
        """The program of least violation, with a start at which nothing gives."""
        elastic, slack = with_slacks(self._program, np.ones(len(self._at.rows)))
        z = np.append(self._at.z, np.zeros(len(elastic.lower) - len(self._at.z)))
        z[~elastic.free] = elastic.lower[~elastic.free]
        held = np.zeros(len(z))
        held[slack] = -1.0
        return elastic, replace(self._at, z=z, multipliers=0 * self._at.rows, bound_multipliers=held), (FAR,)

    def _solver(self, which: int) -> Ipopt:
        with ONE_AT_A_TIME:
            while len(self._ipopt) <= which:
                self._ipopt.append(Ipopt(self._program, **({"mu_strategy": "adaptive"} if self._ipopt else {})))
            return self._ipopt[which]

    def _carefully(self, program: Program) -> Solution:
        solution = self._solver(0).solve(program)
        return solution if solution.solved else self._solver(1).solve(program, self._at)
