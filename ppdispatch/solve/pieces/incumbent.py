"""Where a search among pieces stands, and what each of its steps does to get on."""

from contextlib import AbstractContextManager

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.model.program import Program
from ppdispatch.model.solution import Solution
from ppdispatch.solve.pieces.master import Master, Proposal
from ppdispatch.solve.pieces.polishing import Polishing
from ppdispatch.solve.watch import Watch, current, leaving_time

# Limits on nodes and not on time, so that a run repeats exactly.
NODES_WITHOUT_PROOF = 500
_MOST_NODES = 500_000  # of all rounds together
_MOST_WORK = 100_000_000  # nodes times the square of the binaries
_LINEAR_SHARE = 0.5  # of the gap, which HiGHS may leave; the rest is for the error of chords and tangents
_RESERVE_S = 0.5  # that HiGHS must leave for the polishing of its point
_MOST_RESERVED = 0.3  # of the time that is left


class Incumbent:
    """The `best` solution so far, and a lower `bound` on the best there is. `relaxed` has no ripples and gaps."""

    def __init__(self, program: Program, relaxed: Solution, wanted_gap: float, *, strictly: bool) -> None:
        self.relaxed = relaxed
        self.wanted_gap = wanted_gap
        self.polishing = Polishing(program, strictly=strictly)
        self.best: Solution | None = None
        self.bound = relaxed.objective - relaxed.gap * max(abs(relaxed.objective), 1.0)

    @property
    def gap(self) -> float:
        return np.inf if self.best is None else self.best.gap_to(self.bound)

    @property
    def is_near_enough(self) -> bool:
        return self.gap <= self.wanted_gap

    def try_near(self, z: Floats) -> Solution | None:
        """The program's optimum near a point, which is kept if it is the best."""
        found = self.polishing.solve(z)
        if found is not None and (self.best is None or found.objective < self.best.objective):
            self.best = found
        return found

    def raise_bound(self, proposal: Proposal) -> None:
        """By that of a model which lies below the program."""
        if proposal.z is not None:
            self.bound = max(self.bound, proposal.bound)

    def propose(self, master: Master, gap: float, most_nodes: int) -> tuple[Proposal, Watch]:
        """The model's best point, and the watch that says afterwards whether the search's time is up."""
        with self.leaving_time_to_try() as watch:
            return master.solve(_LINEAR_SHARE * gap, most_nodes, None if self.best is None else self.best.z), watch

    def nodes_for(self, master: Master) -> int:
        """How many a search of all is worth. The gaps of many points add up, and no search closes them all."""
        has_time_limit = np.isfinite(current().seconds_left)
        if has_time_limit or self.best is None or not master.has_windows:
            return _MOST_NODES
        nodes = _MOST_WORK // max(master.binaries, 1) ** 2
        return min(nodes, _MOST_NODES) if nodes >= NODES_WITHOUT_PROOF else 0

    def leaving_time_to_try(self) -> AbstractContextManager[Watch]:
        """A context for a linear model, whose point is of use only once it is polished."""
        return leaving_time(_RESERVE_S, _MOST_RESERVED, has_answer=self.best is not None)
