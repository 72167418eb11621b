"""Pieces in a program that is not convex even without them, such as one on AC. This is a heuristic."""

from itertools import islice

import numpy as np

from ppdispatch.model.program import Program
from ppdispatch.solve.pieces.chords import Knots
from ppdispatch.solve.pieces.incumbent import Incumbent
from ppdispatch.solve.pieces.master import Master
from ppdispatch.solve.pieces.neighbours import neighbours
from ppdispatch.solve.pieces.ranges import ranges_of

_MOST_ROUNDS = 8
_NODES = 50  # of each round; the model is not exact, so to search it longer gains little
_PATIENCE = 2  # rounds without a gain
_GAP = 1e-5  # no nearer search of a model with losses pays
_SAME = 1e-6  # as a share of the objective
_MOST_NEIGHBOURS = 30
_WORK_ON_NEIGHBOURS = 10_000  # their number times the free variables


def follow_losses(incumbent: Incumbent, program: Program) -> None:
    """Let the model with the losses of the last point propose the next, until one comes again or none gains."""
    near = (incumbent.best or incumbent.relaxed).z
    knots = Knots()
    seen: list[float] = []
    while len(seen) < _MOST_ROUNDS and not incumbent.is_near_enough:
        master = Master(program, near, knots)
        if not incumbent.nodes_for(master):
            return
        proposal, watch = incumbent.propose(master, max(incumbent.wanted_gap, _GAP), _NODES)
        found = None if proposal.z is None else incumbent.try_near(proposal.z)
        watch.check()
        if found is None:
            return
        if not master.refine(found.z) and np.isclose(seen, found.objective, rtol=_SAME).any():
            return
        seen.append(found.objective)
        if len(seen) > _PATIENCE and min(seen[-_PATIENCE:]) > min(seen[:-_PATIENCE]) - _GAP * abs(found.objective):
            return
        near = found.z


def try_neighbours(incumbent: Incumbent, program: Program) -> None:
    """A model with losses is blind to voltage and Q, and to how the losses curve. Go on from any gain."""
    ranges = ranges_of(program)
    tries = min(_MOST_NEIGHBOURS, _WORK_ON_NEIGHBOURS // int(program.free.sum()))
    has_gained = True
    while has_gained and not incumbent.is_near_enough:
        has_gained = False
        best = incumbent.best
        for z in islice(neighbours(ranges, (best or incumbent.relaxed).z), tries):
            tries -= 1
            with incumbent.leaving_time_to_try():
                found = incumbent.polishing.solve(z, briefly=True)
            if found is not None and (best is None or best.gap_to(found.objective) > _SAME):
                incumbent.best = found
                has_gained = True
                break
