"""The optimum of each of many cases of one program: its goals in order and its integers whole."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ppdispatch.errors import SolverError
from ppdispatch.model.cases import NO_OVERRIDES, Cases
from ppdispatch.model.goals import FIRST
from ppdispatch.model.program import Program
from ppdispatch.model.solution import Solution, Solutions
from ppdispatch.solve.diagnosis import NoSolution
from ppdispatch.solve.integers import Integers
from ppdispatch.solve.ipopt import ADAPTIVE, STRICT, LazyIpopt
from ppdispatch.solve.mixed_integer import GAP, search_linear
from ppdispatch.solve.optimum import optimum
from ppdispatch.solve.ranking import Ranking

_IPOPT_CHUNK = 8  # cases worth one task, where each takes a solve by Ipopt
_NEAR_ENOUGH = 2.0  # times the gap asked for: a search on the kernel alone that gets this near is not repeated

Solve = Callable[[Cases], Solutions]


class CaseSolver:
    """Solves cases of a program on the kernel where it can, and by Ipopt where it must.

    `base` is one case, typical of those to come and with the same entries. `corners` says that the objective has
    some, on which the base case is likely to sit. `chunk` is the number of cases that are worth one task.
    """

    def __init__(self, program: Program, base: Cases, *, corners: bool, gap: float = GAP) -> None:
        # numba takes a while to import.
        from ppdispatch.solve.batch.solver import FAR, NEAR, BatchSolver
        from ppdispatch.solve.batch.tape import can_evaluate

        self._program = program
        self._gap = gap
        self._linear = Integers.linear(program)
        self._nonlinear = Integers.nonlinear(program)
        self._open = self._linear.relaxed()
        self._blended = NO_OVERRIDES if program.goals is None else program.goals.blended(program)
        self._usual_ipopts = [LazyIpopt(program, {}), LazyIpopt(program, ADAPTIVE)]
        self._strict_ipopts = [LazyIpopt(program, STRICT)]
        self._batch: BatchSolver | None = None
        self._always_searches = program.has_indicators or program.has_pieces
        if not self._always_searches and can_evaluate(program):
            switched = np.append(self._open.index, self._blended.index)
            relaxed = self._relaxed(self._blended | base)
            self._batch = BatchSolver(program, relaxed, FAR if corners else NEAR, switched, from_afar=not corners)
        self.chunk = _IPOPT_CHUNK if self._batch is None else self._batch.chunk

    def start_near(self, guides: Cases) -> None:
        """See `BatchSolver.start_near`."""
        if self._batch is not None:
            self._batch.start_near(self._relaxed(self._blended | guides))

    def solve(self, cases: Cases, *, fall_back: bool = True, careful: bool = True, strictly: bool = False) -> Solutions:
        """A solution for each case. With ranked goals, the objective is that of the first.

        Without `fall_back`, a case that the kernel does not settle by itself counts as unsolved. Without `careful`,
        so does one whose relaxation it does not settle. Neither matters where the kernel is of no use: with
        `strictly`, which sends each case to strict Ipopt alone; with formulas that it cannot evaluate; and in a case
        that leaves indicators, pieces or non-linear integers open.
        """
        if strictly or self._batch is None:
            solve = partial(self._solve_by_ipopt, strictly=strictly)
        else:
            solve = partial(self._solve_on_kernel, fall_back=fall_back, careful=careful)
        if not (len(self._nonlinear.entries) or self._always_searches):
            return self._in_order_of_goals(cases, solve)
        needs_own_search = self._nonlinear.any_open(cases) | self._always_searches
        found = self._unsolved(len(cases))
        if not needs_own_search.all():
            others = np.flatnonzero(~needs_own_search)
            found.put_all(others, self._in_order_of_goals(cases[others], solve))
        for case in np.flatnonzero(needs_own_search).tolist():
            found.by_ipopt[case] = True
            try:
                solution, tied = optimum(self._program.case(cases, case), self._gap, strictly=strictly)
            except (NoSolution, SolverError):
                continue
            found.put(case, solution)
            found.tied[case] = tied
        return found

    def _in_order_of_goals(self, cases: Cases, solve: Solve) -> Solutions:
        """Solve once, or once for each stage of ranked goals."""
        if self._program.goals is None:
            return solve(cases)
        ranking = Ranking(self._program.goals, self._blended | cases)
        best = None
        for stage in ranking.stages():
            found = solve(stage.cases)
            if best is None:  # the first stage has all cases
                best = found
            kept = ranking.accept(stage, found.z, found.solved, found.gap)
            rows = stage.rows[kept]
            best.z[rows] = found.z[kept]
            best.multipliers[rows] = found.multipliers[kept] / stage.emphasis
            best.gap[rows] = np.maximum(best.gap[rows], found.gap[kept])
            best.by_ipopt[stage.rows] |= found.by_ipopt
            if stage.rank == FIRST:
                best.objective[rows] = found.objective[kept]
        if best is None:
            return self._unsolved(0)
        best.solved[:] = ranking.reached >= FIRST
        best.tied[:] = ranking.reached == FIRST
        return best

    def _solve_on_kernel(self, cases: Cases, *, fall_back: bool, careful: bool) -> Solutions:
        """Solutions of one goal with whole integers, from the batch solver."""
        assert self._batch is not None
        found = self._batch.solve(self._relaxed(cases), fall_back=fall_back and careful)
        for case in self._undecided(found):
            whole = self._search_on_kernel(cases[[case]], found.one(case)) if fall_back else None
            _put_or_fail(found, case, whole)
        return found

    def _search_on_kernel(self, case: Cases, relaxed: Solution) -> Solution | None:
        """Most values that the kernel cannot solve are poor ones, so Ipopt comes in only if the gap stays wide."""
        assert self._batch is not None
        quick = self._search(case, relaxed, partial(self._batch.solve, fall_back=False))
        if quick is not None and (quick.gap <= _NEAR_ENOUGH * self._gap or not self._program.is_convex):
            return quick
        return self._search(case, relaxed, self._batch.solve) or quick

    def _solve_by_ipopt(self, cases: Cases, *, strictly: bool) -> Solutions:
        """Solutions of one goal with whole integers, without the kernel."""
        solve = partial(self._one_by_one, solvers=self._strict_ipopts if strictly else self._usual_ipopts)
        found = solve(self._relaxed(cases))
        for case in self._undecided(found):
            _put_or_fail(found, case, self._search(cases[[case]], found.one(case), solve))
        return found

    def _one_by_one(self, cases: Cases, solvers: list[LazyIpopt]) -> Solutions:
        """Solve each case within its bounds, by the first of the solvers that can."""
        found = self._unsolved(len(cases))
        found.by_ipopt[:] = True
        for case in range(len(cases)):
            program = self._program.case(cases, case)
            for solver in solvers:
                if not found.solved[case]:
                    found.put(case, solver.solve(program))
        return found

    def _search(self, case: Cases, relaxed: Solution, solve: Solve) -> Solution | None:
        """The search for one case's linear integers, with `solve` for each trial."""
        return search_linear(self._program.case(case), relaxed, lambda fixed: solve(case | fixed).one(0), self._gap)

    def _undecided(self, found: Solutions) -> list[int]:
        """The cases whose relaxed solutions no whole values give."""
        return np.flatnonzero(found.solved & ~self._linear.is_decided(found.z)).tolist()

    def _relaxed(self, cases: Cases) -> Cases:
        """The cases with the linear rules relaxed. An integer that they bound themselves keeps those bounds."""
        if not len(self._open.index):
            return cases
        relaxed = cases | self._open
        bounded = np.intersect1d(cases.index, self._linear.entries)
        if not len(bounded):
            return relaxed
        shape = (len(cases), len(relaxed.index))
        lower = np.broadcast_to(relaxed.lower, shape).copy()
        upper = np.broadcast_to(relaxed.upper, shape).copy()
        lower[:, relaxed.columns(bounded)] = cases.lower[:, cases.columns(bounded)]
        upper[:, relaxed.columns(bounded)] = cases.upper[:, cases.columns(bounded)]
        return Cases(relaxed.index, lower, upper)

    def _unsolved(self, count: int) -> Solutions:
        program = self._program
        return Solutions.unsolved(count, program.within_bounds(program.start), len(program.row_lower))


def _put_or_fail(found: Solutions, case: int, solution: Solution | None) -> None:
    if solution is None:
        found.solved[case] = False
    else:
        found.put(case, solution)
