"""The optimum of a program with pieces, or the reason why it has none.

1. Solve it without ripples and gaps. That gives a bound, first indicators, and the integers in which it is curved.
2. If it has many operating points, choose their pieces a window at a time.
3. Choose all pieces, and all else that is whole, in a linear model that lies below the program.
4. Polish that point in the program itself.
5. Make the linear model exact at both points, and go back to 3 until its bound is near enough.

Where the program is not convex even so, `local` takes the place of 3 to 5, and the only bound is that of 1.
"""

from collections.abc import Callable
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
from ppdispatch.solve.pieces.incumbent import NODES_WITHOUT_PROOF, Incumbent
from ppdispatch.solve.pieces.local import follow_losses, try_neighbours
from ppdispatch.solve.pieces.master import Master, needs_windows
from ppdispatch.solve.pieces.polishing import Polishing
from ppdispatch.solve.pieces.ranges import lies_in_a_gap, ranges_of, without_ripples
from ppdispatch.solve.watch import OutOfTime, searching_for

_MOST_ROUNDS = 40
_FEW_RIPPLES = 100  # with more, the relaxed optimum is too far from the valve points to be worth polishing
_MOST_SWEEPS = 2  # through all windows
_WINDOWS_GAP = 1e-4  # no nearer search of the windows pays
_NODES_OF_A_WINDOW = 100
_SHARE_OF_RELAXATION = 0.3  # of the time that is left, for its own whole-numbered choices

Solve = Callable[[Program], Solution]  # of a program without pieces; raises `NoSolution` or `SolverError`


def solve_with_pieces(program: Program, gap: float, solve: Solve, *, strictly: bool) -> Solution:
    """The best solution found, with its gap. Raises `NoSolution` or `SolverError`."""
    with searching_for(_SHARE_OF_RELAXATION):
        relaxed = solve(without_ripples(program))
    program = program.case(Integers.nonlinear(program).fixed_as_in(relaxed.z))
    incumbent = Incumbent(program, relaxed, gap, strictly=strictly)
    try:
        _search(incumbent, program)
    except OutOfTime:
        if incumbent.best is None:
            raise
        return replace(incumbent.best, gap=incumbent.gap, is_cut_short=True)
    if incumbent.best is None:
        raise _reason(program, relaxed.z)
    return replace(incumbent.best, gap=incumbent.gap)


def _search(incumbent: Incumbent, program: Program) -> None:
    if len(program.pieces.heights) <= _FEW_RIPPLES:
        incumbent.try_near(incumbent.relaxed.z)
    if incumbent.is_near_enough:
        return
    held = _with_indicators_as_in(program, incumbent.relaxed.z)
    _sweep_windows(incumbent, program, held)
    if program.is_convex:
        _close_gap(incumbent, program)
        return
    follow_losses(incumbent, held)  # the relaxation's indicators heed voltage and Q, which that model cannot
    if program.has_indicators:
        follow_losses(incumbent, program)
    try_neighbours(incumbent, program)


def _with_indicators_as_in(program: Program, z: Floats) -> Program:
    held = program.copy()
    entries = held.indicators.entries
    held.lower[entries] = held.upper[entries] = np.rint(z[entries])
    return held


def _sweep_windows(incumbent: Incumbent, program: Program, held: Program) -> None:
    """From the optimum on the ripples' convex hulls, with the indicators `held`, until a sweep gains little."""
    if not needs_windows(ranges_of(held)):
        return
    master = Master(held, incumbent.relaxed.z, Knots())
    hulls = master.relaxed()
    z = hulls.z
    if z is None:
        return
    if program.is_convex:
        incumbent.raise_bound(Master(program, z, Knots()).relaxed() if program.has_indicators else hulls)
    incumbent.try_near(z)
    for _ in range(_MOST_SWEEPS):
        if incumbent.is_near_enough:
            return
        before = incumbent.best
        with incumbent.leaving_time_to_try() as watch:
            z = master.by_windows(z, max(incumbent.wanted_gap, _WINDOWS_GAP), _NODES_OF_A_WINDOW)
        found = incumbent.try_near(z)
        watch.check()
        if found is None or (before is not None and before.gap_to(found.objective) < _WINDOWS_GAP):
            return
        z = found.z


def _close_gap(incumbent: Incumbent, program: Program) -> None:
    if incumbent.is_near_enough:
        return
    master = Master(program, incumbent.relaxed.z, Knots())
    nodes_left = incumbent.nodes_for(master)
    for _ in range(_MOST_ROUNDS):
        if nodes_left <= 0:
            return
        proposal, watch = incumbent.propose(master, incumbent.wanted_gap, nodes_left)
        nodes_left -= proposal.nodes
        incumbent.raise_bound(proposal)
        found = None if proposal.z is None or incumbent.is_near_enough else incumbent.try_near(proposal.z)
        if incumbent.is_near_enough:
            return
        watch.check()
        # Where the search has run out of nodes, it is not for want of knots that the gap stays open.
        if proposal.status != Status.kOptimal or not master.refine(None if found is None else found.z):
            return


def break_ties_of_pieces(program: Program, first: Solution, gap: float, *, strictly: bool) -> Solution:
    """The stage of a second goal, given the optimum of the `first`. See the same of `solve.indicators`."""
    tied = program.goals.with_first_as_bound(program, first.z)
    near = tied.within_bounds(np.append(first.z, tied.lower[len(first.z) :]))
    proposed = Master(tied, near, Knots()).solve(gap, NODES_WITHOUT_PROOF, near).z
    points = [first.z] if proposed is None else [first.z, proposed[: len(first.z)]]
    solved = [found for found in map(Polishing(program, strictly=strictly).solve, points) if found is not None]
    return min(solved, key=lambda found: found.objective, default=replace(first, solved=False))


def _reason(program: Program, relaxed: Floats) -> Exception:
    """Why no pieces were found, where the relaxation has a solution. Unless it is convex, that is a local verdict."""
    nearest = Master(program, relaxed, Knots()).least_intrusion(NODES_WITHOUT_PROOF) if program.is_convex else relaxed
    if nearest is not None and lies_in_a_gap(ranges_of(program), nearest):
        return NoSolution(nearest)
    return SolverError("No solver found the optimum among the units' valve points and prohibited zones.")
