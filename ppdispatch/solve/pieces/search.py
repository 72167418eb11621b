"""The optimum of a program with pieces, or the reason why it has none.

1. Solve it without ripples and gaps. That gives a bound, first indicators, and the integers in which it is curved.
2. Choose the pieces, and all else that is whole, in a linear model that lies below the program.
3. Polish that point in the program itself.
4. Make the linear model exact at both points, and go back to 2 until its bound is near enough.

Many operating points are too much for one search, so before 2, their pieces are chosen a window at a time.
Where the program is not convex even so, as on AC, the linear model is that with losses at the last point. It proposes
pieces until it repeats itself. A small program then tries the next piece of each variable in turn. The only bound is
that of 1, a local one.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import islice

import numpy as np
from highspy import HighsModelStatus as Status

from ppdispatch.arrays import Floats
from ppdispatch.errors import SolverError
from ppdispatch.model.program import Program
from ppdispatch.model.solution import Solution
from ppdispatch.solve.diagnosis import NoSolution
from ppdispatch.solve.integers import Integers
from ppdispatch.solve.pieces.chords import Knots
from ppdispatch.solve.pieces.master import Master, Proposal
from ppdispatch.solve.pieces.neighbours import neighbours
from ppdispatch.solve.pieces.polishing import Polishing
from ppdispatch.solve.pieces.ranges import lies_in_a_gap, ranges_of, without_ripples
from ppdispatch.solve.watch import OutOfTime, Watch, current, improving, reserving, searching_for

_MOST_ROUNDS = 40
_MOST_LOCAL_ROUNDS = 8
_FEW_RIPPLES = 100  # with more, the relaxed optimum is too far from the valve points to be worth polishing
_MOST_SWEEPS = 2  # through all windows
_WINDOWS_GAP = 1e-4  # no nearer search of the windows pays
# Limits on nodes and not on time, so that a run repeats exactly.
_MOST_NODES = 500_000  # of all rounds together
_MOST_WORK = 100_000_000  # nodes times the square of the binaries
_NODES_WITHOUT_PROOF = 500
_NODES_OF_A_WINDOW = 100
_MOST_NEIGHBOURS = 30
_WORK_ON_NEIGHBOURS = 10_000  # their number times the free variables
_LINEAR_SHARE = 0.5  # of the gap, which HiGHS may leave; the rest is for the error of chords and tangents
_LOCAL_GAP = 1e-5  # no nearer search of a model with losses pays
_SHARE_OF_RELAXATION = 0.3  # of the time that is left, for its own whole-numbered choices
_RESERVE_S = 0.5  # that HiGHS must leave for the polishing of its point
_MOST_RESERVED = 0.3  # of the time that is left

Solve = Callable[[Program], Solution]  # of a program without pieces; raises `NoSolution` or `SolverError`


def solve_with_pieces(program: Program, gap: float, solve: Solve, *, strictly: bool) -> Solution:
    """The best solution found, with its gap. Raises `NoSolution` or `SolverError`."""
    with searching_for(_SHARE_OF_RELAXATION):
        relaxed = solve(without_ripples(program))
    program = program.case(Integers.nonlinear(program).fixed_as_in(relaxed.z))
    search = _Search(program, relaxed, gap, strictly=strictly)
    try:
        search.run()
    except OutOfTime:
        if search.best is None:
            raise
        return replace(search.best, gap=search.gap, is_cut_short=True)
    if search.best is None:
        raise _reason(program, relaxed.z)
    return replace(search.best, gap=search.gap)


def break_ties_of_pieces(program: Program, first: Solution, gap: float, *, strictly: bool) -> Solution:
    """The stage of a second goal, given the optimum of the `first`. See the same of `solve.indicators`."""
    tied = program.goals.with_first_as_bound(program, first.z)
    near = tied.within_bounds(np.append(first.z, tied.lower[len(first.z) :]))
    proposed = Master(tied, near, Knots()).solve(gap, _NODES_WITHOUT_PROOF, near).z
    points = [first.z] if proposed is None else [first.z, proposed[: len(first.z)]]
    solved = [found for found in map(Polishing(program, strictly=strictly).solve, points) if found is not None]
    return min(solved, key=lambda found: found.objective, default=replace(first, solved=False))


def _reason(program: Program, relaxed: Floats) -> Exception:
    """Why no pieces were found, where the relaxation has a solution."""
    for z in (Master(program, relaxed, Knots()).least_intrusion(_NODES_WITHOUT_PROOF), relaxed):
        if z is not None and lies_in_a_gap(ranges_of(program), z):
            return NoSolution(z if program.is_convex else relaxed)
    return SolverError("No solver found the optimum among the units' valve points and prohibited zones.")


class _Search:
    """The best solution so far, and a lower bound on the best there is."""

    def __init__(self, program: Program, relaxed: Solution, gap: float, *, strictly: bool) -> None:
        self._program = program
        self._relaxed = relaxed
        self._wanted_gap = gap
        self._polishing = Polishing(program, strictly=strictly)
        self._knots = Knots()
        self.best: Solution | None = None
        self.bound = relaxed.objective - relaxed.gap * max(abs(relaxed.objective), 1.0)

    @property
    def gap(self) -> float:
        return np.inf if self.best is None else self.best.gap_to(self.bound)

    @property
    def _is_near_enough(self) -> bool:
        return self.gap <= self._wanted_gap

    def run(self) -> None:
        has_few_ripples = len(self._program.pieces.heights) <= _FEW_RIPPLES
        if has_few_ripples:
            self._try(self._relaxed.z)
        held = self._with_indicators_held()
        self._sweep(held)
        if self._program.is_convex:
            self._close_gap()
            return
        self._follow_losses(held)
        if self._program.has_indicators:
            self._follow_losses(self._program)
        self._try_neighbours()

    def _sweep(self, program: Program) -> None:
        """From the optimum on the ripples' convex hulls, until a sweep through all windows gains little."""
        if self._is_near_enough:
            return
        master = Master(program, self._relaxed.z, Knots())
        if not master.has_windows:
            return
        hulls = master.relaxed()
        z = hulls.z
        if z is None:
            return
        if program.is_convex:
            self._raise_bound(Master(self._program, z, Knots()).relaxed() if program.has_indicators else hulls)
        self._try(z)
        for _ in range(_MOST_SWEEPS):
            if self._is_near_enough:
                return
            before = np.inf if self.best is None else self.best.objective
            with self._leaving_time_to_try() as watch:
                z = master.by_windows(z, max(self._wanted_gap, _WINDOWS_GAP), _NODES_OF_A_WINDOW)
            found = self._try(z)
            watch.check()
            if found is None or before - found.objective < _WINDOWS_GAP * abs(found.objective):
                return
            z = found.z

    def _close_gap(self) -> None:
        if self._is_near_enough:
            return
        master = Master(self._program, self._relaxed.z, self._knots)
        nodes_left = self._nodes_for(master)
        for _ in range(_MOST_ROUNDS):
            if nodes_left <= 0:
                return
            proposal, watch = self._propose(master, self._wanted_gap, nodes_left)
            nodes_left -= proposal.nodes
            self._raise_bound(proposal)
            found = None if proposal.z is None or self._is_near_enough else self._try(proposal.z)
            if self._is_near_enough:
                return
            watch.check()
            # Where the search has run out of nodes, it is not for want of knots that the gap stays open.
            if proposal.status != Status.kOptimal or not master.refine(None if found is None else found.z):
                return

    def _follow_losses(self, program: Program) -> None:
        near = (self.best or self._relaxed).z
        seen: list[float] = []
        for _ in range(_MOST_LOCAL_ROUNDS):
            if self._is_near_enough:
                return
            master = Master(program, near, self._knots)
            if not self._nodes_for(master):
                return
            proposal, watch = self._propose(master, max(self._wanted_gap, _LOCAL_GAP), _NODES_WITHOUT_PROOF)
            found = None if proposal.z is None else self._try(proposal.z)
            watch.check()
            if found is None:
                return
            lacked = master.refine(found.z)
            if np.isclose(seen, found.objective, rtol=_LOCAL_GAP / 10).any() and (not lacked or len(seen) > 2):
                return
            seen.append(found.objective)
            near = found.z

    def _try_neighbours(self) -> None:
        """A model with losses is blind to voltage and Q, and to how the losses curve. Go on from any gain."""
        ranges = ranges_of(self._program)
        tries = min(_MOST_NEIGHBOURS, _WORK_ON_NEIGHBOURS // int(self._program.free.sum()))
        centre = None
        while tries > 0 and centre is not (self.best or self._relaxed) and not self._is_near_enough:
            centre = self.best or self._relaxed
            for z in islice(neighbours(ranges, centre.z), tries):
                tries -= 1
                with self._leaving_time_to_try():
                    found = self._polishing.solve(z, briefly=True)
                if found is not None and (self.best is None or self.best.gap_to(found.objective) > _LOCAL_GAP / 10):
                    self.best = found
                    break

    def _raise_bound(self, proposal: Proposal) -> None:
        if proposal.z is not None:
            self.bound = max(self.bound, proposal.bound)

    def _nodes_for(self, master: Master) -> int:
        """How many a search of all is worth. The gaps of many points add up, and no search closes them all."""
        has_time_limit = np.isfinite(current().seconds_left)
        if has_time_limit or self.best is None or not master.has_windows:
            return _MOST_NODES
        nodes = _MOST_WORK // max(master.binaries, 1) ** 2
        return min(nodes, _MOST_NODES) if nodes >= _NODES_WITHOUT_PROOF else 0

    def _with_indicators_held(self) -> Program:
        """As in the relaxation, whose search has heeded voltage and Q, which a model with losses cannot."""
        held = self._program.copy()
        entries = held.indicators.entries
        held.lower[entries] = held.upper[entries] = np.rint(self._relaxed.z[entries])
        return held

    def _propose(self, master: Master, gap: float, most_nodes: int) -> tuple[Proposal, Watch]:
        with self._leaving_time_to_try() as watch:
            return master.solve(_LINEAR_SHARE * gap, most_nodes, None if self.best is None else self.best.z), watch

    def _leaving_time_to_try(self) -> AbstractContextManager[Watch]:
        seconds = min(_RESERVE_S, _MOST_RESERVED * current().seconds_left)
        return reserving(seconds) if self.best is None else improving(seconds)

    def _try(self, z: Floats) -> Solution | None:
        found = self._polishing.solve(z)
        if found is not None and (self.best is None or found.objective < self.best.objective):
            self.best = found
        return found
