"""Many cases of one program, with its integers relaxed or fixed: on the kernel from a warm start, and else by Ipopt."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.cases import Cases
from ppdispatch.model.program import Program
from ppdispatch.model.solution import Solution, Solutions
from ppdispatch.solve.batch.lanes import WIDTH, compile_notice
from ppdispatch.solve.batch.layout import Layout
from ppdispatch.solve.batch.newton import Tuning
from ppdispatch.solve.batch.queue import Queue, solve_queue
from ppdispatch.solve.batch.single import solve_single
from ppdispatch.solve.ipopt import ADAPTIVE, ONE_AT_A_TIME, LazyIpopt
from ppdispatch.solve.relaxation import CLEARLY_SOME, with_slacks

# A start's barrier parameter. A smooth problem is best begun near its optimum. One with corners in its objective
# sits on them in the base case, and must be moved well off.
NEAR = 1e-6
FAR = 1e-2
_GUIDING = 1e-4  # for the starts of a search, which its next cases lie near
_FARTHEST = 1e-1  # for the second try at a case

_BOLD = Tuning(most_steps=35)
_CAREFUL = Tuning(most_steps=80, least_centring=0.15)
_CENTRING = Tuning(most_steps=40, least_centring=0.1)  # from the base case's optimum back to its central path
_RANKING_LENIENCY = 300.0  # leaves an objective within about 1e-7 of its optimum
_MULTIPLIER_GROWTH = 1e3  # over the base case's largest, at which the bold pass gives a case up
_USUAL_MULTIPLIER = 10.0  # stands for that where it is less
_SLOW_FOR_IPOPT = 300  # free variables
_STAND_IN = 1e4  # for an infinite bound: this far beyond zero, or beyond the other bound
_MOST_CLIPPED = 1e-7  # an interior point may end this far outside a bound
_NUMBERS_PER_TASK = 2_000_000  # entries of `z`, over all of its cases
_MOST_CASES_PER_TASK = 1024


class _Starts:
    """Iterates to start from, and the data of the cases on whose central paths they lie."""

    def __init__(self, data: Floats, iterates: Floats) -> None:
        self._iterates = iterates
        self._telling = np.flatnonzero(np.ptp(data, axis=0))  # the data in which the cases differ
        self._data = data[:, self._telling]

    def nearest(self, data: Floats) -> Floats:
        """For each case with these data, a copy of the start whose own differ least from them."""
        distances = cdist(data.take(self._telling, axis=1), self._data, "sqeuclidean")
        return self._iterates[distances.argmin(axis=1)]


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
            self.layout = Layout(program.case(self._with_stand_ins(base)), base.index, at.z)
            self._place = np.searchsorted(self.layout.free, base.index[self._variables])
            self.starts = [self._central_point(base, at, barrier) for barrier in barriers]

    def fits(self, cases: Cases) -> Bools:
        """The cases that have no bound which the layout lacks."""
        lower = cases.lower[:, self._variables[~self._has_lower]]
        upper = cases.upper[:, self._variables[~self._has_upper]]
        return np.asarray(np.isinf(np.hstack([lower, upper])).all(axis=1))

    def run(self, cases: Cases, starts: _Starts, tuning: Tuning) -> Queue:
        """Iterate on all cases, each from the nearest start."""
        layout = self.layout
        count = len(cases)
        data = layout.data(self._with_stand_ins(cases))
        solved = np.zeros(count, dtype=bool)
        steps = np.zeros(count, dtype=np.int64)
        queue = Queue(data, layout.data_place, starts.nearest(data), layout.iterate_place, solved, steps)
        solve_queue(layout, tuning, queue)
        return queue

    def settled(self, cases: Cases, queue: Queue) -> Bools:
        """The cases that converged within their own bounds, and far from any stand-in."""
        x = queue.iterates.take(self._place, axis=1)
        lower, upper = self._bounds(cases)
        wrong = (x < lower - _MOST_CLIPPED) | (x > upper + _MOST_CLIPPED)
        wrong |= self._has_lower & np.isinf(lower) & (x < np.minimum(upper, 0) - _STAND_IN / 2)
        wrong |= self._has_upper & np.isinf(upper) & (x > np.maximum(lower, 0) + _STAND_IN / 2)
        return queue.solved & ~wrong.any(axis=1)

    def starts_at(self, cases: Cases, barrier: float) -> _Starts | None:
        """These cases' own iterates on the central path at this barrier, as far as they are found."""
        queue = self.run(cases, self.starts[0], _CENTRING._replace(barrier=barrier))
        return _Starts(queue.data[queue.solved], queue.iterates[queue.solved]) if queue.solved.any() else None

    def _central_point(self, base: Cases, at: Solution, barrier: float) -> _Starts:
        """The base case's iterate on the central path at this barrier, or a rough one if that is not found."""
        iterate = self.layout.iterate(at.z, at.rows, at.multipliers, at.bound_multipliers, barrier)
        rough = _Starts(np.empty((1, 0)), iterate[None])
        queue = self.run(base, rough, _CENTRING._replace(barrier=barrier))
        return _Starts(queue.data, queue.iterates) if queue.solved[0] else rough

    def _bounds(self, cases: Cases) -> tuple[Floats, Floats]:
        """The cases' bounds on free entries."""
        return cases.lower.take(self._variables, axis=1), cases.upper.take(self._variables, axis=1)

    def _with_stand_ins(self, cases: Cases) -> Cases:
        """The cases with a finite bound wherever the layout has one."""
        lower, upper = self._bounds(cases)
        lacks_lower = self._has_lower & np.isinf(lower)
        lacks_upper = self._has_upper & np.isinf(upper)
        if not (lacks_lower.any() or lacks_upper.any()):
            return cases
        boxed = Cases(cases.index, cases.lower.copy(), cases.upper.copy())
        boxed.lower[:, self._variables] = np.where(lacks_lower, np.minimum(upper, 0) - _STAND_IN, lower)
        boxed.upper[:, self._variables] = np.where(lacks_upper, np.maximum(lower, 0) + _STAND_IN, upper)
        return boxed


class BatchSolver:
    """A case's solution depends on that case, the base and any guides alone, never on the others or on their order."""

    def __init__(
        self, program: Program, base: Cases, barrier: float, switched: Ints | None = None, *, from_afar: bool = False
    ) -> None:
        """`base` is one case, typical of those to come. Many of them bound the `switched` entries, unlike it.

        `from_afar` lets the kernel solve the base case too, which does not keep near the program's start.
        """
        _keep_freed_memory()
        self._program = program.case(base)
        self._base = base
        self._is_switched = np.isin(base.index, [] if switched is None else switched)
        self._ipopt = LazyIpopt(self._program, {})
        self._adaptive_ipopt = LazyIpopt(self._program, ADAPTIVE)
        self._at = _as_start(self._program, self._solve_base(from_afar=from_afar))
        self._barriers = (barrier if self._at.solved else FAR, _FARTHEST)
        largest = np.abs(np.append(self._at.multipliers, self._at.bound_multipliers)).max(initial=_USUAL_MULTIPLIER)
        self._bold = _BOLD._replace(most_multiplier=_MULTIPLIER_GROWTH * float(largest))
        self._guides: _Starts | None = None
        self._kernels: dict[tuple[bool, bool], _Kernel] = {}
        self._usual = self._kernel(all_boxed=False) if program.free.any() else None
        full_lanes = _NUMBERS_PER_TASK // len(program.lower) // WIDTH * WIDTH
        self.chunk = int(np.clip(full_lanes, WIDTH, _MOST_CASES_PER_TASK))  # cases worth one task

    def start_near(self, guides: Cases) -> None:
        """For a search: from now on a case starts at the nearest of these, and ends once it is near enough to rank."""
        if self._usual is not None:
            is_usable = self._usual.fits(guides) & ~guides.is_empty
            self._guides = self._usual.starts_at(guides[is_usable], _GUIDING)

    def solve(self, cases: Cases, *, fall_back: bool = True) -> Solutions:
        """With `fall_back`, Ipopt gets the cases that the kernel can neither solve nor rule out."""
        program = self._program
        found = Solutions.unsolved(len(cases), program.lower, len(program.row_lower))
        possible = ~cases.is_empty
        if self._usual is None:  # nothing is to be decided, so each case is only checked
            for case in np.flatnonzero(possible).tolist():
                found.put(case, self._ipopt.solve(program.case(cases, case)))
            return found
        fits = self._usual.fits(cases)
        for all_boxed, chosen in ((False, possible & fits), (True, possible & ~fits)):
            if chosen.any():
                self._solve_some(cases, np.flatnonzero(chosen), found, all_boxed=all_boxed, fall_back=fall_back)
        cases.clip(found.z)
        return found

    def _solve_base(self, *, from_afar: bool) -> Solution:
        """On the kernel where Ipopt would take as long as hundreds of cases."""
        if from_afar and self._program.free.sum() > _SLOW_FOR_IPOPT and not self._program.is_empty():
            solution = solve_single(self._program, None, briefly=True)
            if solution.solved:
                return solution
        return self._ipopt.solve(self._program)

    def _solve_some(self, cases: Cases, waiting: Ints, found: Solutions, *, all_boxed: bool, fall_back: bool) -> None:
        """Put the solutions of the `waiting` cases in `found`.

        Most that the bold pass leaves have none, and ruling them out is quicker than a careful pass that fails.
        """
        kernel = self._kernel(all_boxed=all_boxed)
        near_start, far_start = kernel.starts
        bold = self._bold
        if self._guides is not None and kernel is self._usual:
            near_start = self._guides
            bold = bold._replace(leniency=_RANKING_LENIENCY)
        waiting = self._run_kernel(kernel, near_start, bold, cases, waiting, found)
        if fall_back and len(waiting):
            waiting = waiting[~self._ruled_out(cases[waiting], all_boxed=all_boxed)]
        if len(waiting):
            waiting = self._run_kernel(kernel, far_start, _CAREFUL, cases, waiting, found)
        for case in waiting.tolist() if fall_back else ():
            found.put(case, self._by_ipopt(self._program.case(cases, case)))
            found.by_ipopt[case] = True

    def _run_kernel(
        self, kernel: _Kernel, starts: _Starts, tuning: Tuning, cases: Cases, waiting: Ints, found: Solutions
    ) -> Ints:
        """One pass over the `waiting` cases. Returns those that are still waiting."""
        layout = kernel.layout
        remaining = cases if len(waiting) == len(cases) else cases[waiting]
        queue = kernel.run(remaining, starts, tuning)
        settled = kernel.settled(remaining, queue)
        rows = waiting[settled]
        iterates = queue.iterates if settled.all() else queue.iterates[settled]
        # The bounds that all cases share. `solve` applies the others.
        lower = self._program.lower.copy()
        upper = self._program.upper.copy()
        lower[cases.index] = -np.inf
        upper[cases.index] = np.inf
        x = np.clip(iterates[:, : layout.size], lower[layout.free], upper[layout.free])
        found.z[np.ix_(rows, layout.free)] = x
        found.multipliers[rows] = layout.row_multipliers(iterates)
        found.objective[rows] = layout.objectives(iterates)
        found.solved[rows] = True
        return waiting[~settled]

    def _ruled_out(self, cases: Cases, *, all_boxed: bool) -> Bools:
        """The cases whose least violation of the constraints is clearly above zero.

        That is the test by which Ipopt itself calls a problem infeasible, at a thousandth of the cost.
        """
        elastic = self._kernel(all_boxed=all_boxed, elastic=True)
        queue = elastic.run(cases, elastic.starts[0], _CAREFUL)
        violation = queue.iterates[:, self._program.free.sum() : elastic.layout.size].sum(axis=1)
        return elastic.settled(cases, queue) & (violation > CLEARLY_SOME)

    def _kernel(self, *, all_boxed: bool, elastic: bool = False) -> _Kernel:
        """Laid out when first needed: with the usual bounds or with all, and for the program or its violations."""
        key = (all_boxed, elastic)
        if key not in self._kernels:
            with ONE_AT_A_TIME:
                if key not in self._kernels:  # unless another thread was first
                    self._kernels[key] = self._new_kernel(self._is_switched | all_boxed, elastic=elastic)
        return self._kernels[key]

    def _new_kernel(self, boxed: Bools, *, elastic: bool) -> _Kernel:
        """An `elastic` one is for the program of least violation, and starts with all slacks held at zero."""
        at = self._at
        if not elastic:
            return _Kernel(self._program, self._base, boxed, at, self._barriers)
        program, slacks = with_slacks(self._program, np.ones(len(at.rows)))
        z = np.append(at.z, np.zeros(len(program.lower) - len(at.z)))
        z[~program.free] = program.lower[~program.free]
        bound_multipliers = np.zeros(len(z))
        bound_multipliers[slacks] = -1.0
        start = replace(at, z=z, multipliers=np.zeros(len(at.rows)), bound_multipliers=bound_multipliers)
        return _Kernel(program, self._base, boxed, start, (FAR,))

    def _by_ipopt(self, program: Program) -> Solution:
        """From the program's start, and then from the base case's solution."""
        solution = self._ipopt.solve(program)
        return solution if solution.solved else self._adaptive_ipopt.solve(program, self._at)


def _keep_freed_memory() -> None:
    """Each task frees arrays that the next one needs again. To get them anew from the system can take a fifth longer.

    The GNU C library keeps freed memory up to twice the largest block below 32 MiB that it has seen freed.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def _as_start(program: Program, solution: Solution) -> Solution:
    """What is of use as a start: after a failure the multipliers mean nothing, nor does a point that ran away."""
    if solution.solved:
        return solution
    stayed_near = np.abs(solution.z[program.free]).max(initial=0) < _STAND_IN
    z = solution.z if stayed_near else program.within_bounds(program.start)
    return replace(solution, z=z, multipliers=np.zeros(len(solution.rows)), bound_multipliers=np.zeros(len(z)))
