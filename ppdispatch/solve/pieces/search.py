"""The optimum of a program with pieces, or the reason why it has none.

1. Solve it without ripples and gaps. That gives a first bound, the taps, and a first commitment.
2. Choose the pieces, and all else that is whole, in a linear model that lies below the program.
3. Polish that point in the program itself.
4. Make the linear model exact at both points, and go back to 2 until its bound is near enough.

Where the program is not convex even so, as on AC, the linear model is that with losses at the last point. It proposes
pieces until it repeats itself, and the only bound is that of 1, a local one.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace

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
from ppdispatch.solve.pieces.polishing import Polishing
from ppdispatch.solve.pieces.ranges import ranges_of, without_ripples
from ppdispatch.solve.watch import OutOfTime, Watch, current, improving, reserving, searching_for

_MOST_ROUNDS = 40
_MOST_LOCAL_ROUNDS = 8
# Limits on nodes and not on time, so that a run repeats exactly. The work is nodes times piecewise variables.
_MOST_WORK = 2_000_000
_LEAST_NODES = 200
_NODES_WITHOUT_PROOF = 500
_LINEAR_SHARE = 0.5  # of the gap, which HiGHS may leave; the rest is for the error of chords and tangents
_LOCAL_GAP = 1e-5  # no nearer search of a model with losses pays
_SHARE_OF_RELAXATION = 0.3  # of the time that is left, for its own whole-numbered choices
_RESERVE_S = 0.5  # that HiGHS must leave for the polishing of its point
_MOST_RESERVED = 0.3  # of the time that is left
_IN_A_GAP = 1e-6  # in the solver's units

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
        if z is not None and _lies_in_a_gap(program, z):
            return NoSolution(z if program.is_convex else relaxed)
    return SolverError("No solver found the optimum among the units' valve points and prohibited zones.")


def _lies_in_a_gap(program: Program, z: Floats) -> bool:
    for each in ranges_of(program):
        start, end = each.allowed_around(z[each.variable])
        if each.runs_in(z) and not start - _IN_A_GAP <= z[each.variable] <= end + _IN_A_GAP:
            return True
    return False


class _Search:
    """The best solution so far, and a lower bound on the best there is."""

    def __init__(self, program: Program, relaxed: Solution, gap: float, *, strictly: bool) -> None:
        self._program = program
        self._relaxed = relaxed
        self._wanted_gap = gap
        self._polishing = Polishing(program, strictly=strictly)
        self._knots = Knots()
        self._most_nodes = max(_MOST_WORK // len(program.pieces.variables), _LEAST_NODES)
        self.best: Solution | None = None
        self.bound = relaxed.objective - relaxed.gap * max(abs(relaxed.objective), 1.0)

    @property
    def gap(self) -> float:
        return np.inf if self.best is None else self.best.gap_to(self.bound)

    @property
    def _is_near_enough(self) -> bool:
        return self.gap <= self._wanted_gap

    def run(self) -> None:
        self._try(self._relaxed.z)
        if self._program.is_convex:
            self._close_gap()
            return
        self._follow_losses(self._with_indicators_held())
        if self._program.has_indicators:
            self._follow_losses(self._program)

    def _close_gap(self) -> None:
        if self._is_near_enough:
            return
        master = Master(self._program, self._relaxed.z, self._knots)
        for _ in range(_MOST_ROUNDS):
            best_before = self.best
            proposal, watch = self._propose(master, self._wanted_gap, self._most_nodes)
            if proposal.status != Status.kInfeasible:
                self.bound = max(self.bound, proposal.bound)
            found = None if proposal.z is None or self._is_near_enough else self._try(proposal.z)
            if self._is_near_enough:
                return
            watch.check()
            # Where the search has run out of nodes, it is not for want of knots that the gap stays open.
            is_in_vain = proposal.status != Status.kOptimal and self.best is best_before
            if not master.refine(None if found is None else found.z) or is_in_vain:
                return

    def _follow_losses(self, program: Program) -> None:
        near = (self.best or self._relaxed).z
        seen: list[float] = []
        for _ in range(_MOST_LOCAL_ROUNDS):
            if self._is_near_enough:
                return
            master = Master(program, near, self._knots)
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
