"""The mixed-integer linear model in which pieces are chosen: chords under the ripples, tangents under the curves."""

from typing import Any, NamedTuple

import numpy as np
from highspy import HighsModelStatus as Status

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import Program
from ppdispatch.model.rounding import TOLERANCE
from ppdispatch.solve.indicators.repair import model_with_losses
from ppdispatch.solve.integers import Integers
from ppdispatch.solve.linear.lazy import LazyHighs
from ppdispatch.solve.linear.tangents import TangentModel
from ppdispatch.solve.pieces.chords import Chords, Knots
from ppdispatch.solve.pieces.ranges import ranges_of, without_ripples

_OPTIONS: dict[str, Any] = {"mip_abs_gap": 0.0}
_AROUND = (-0.1, 0.1)  # further tangents at first, at this distance from the point near by
_MISSED = TOLERANCE / 10  # by which a point must miss a curve to get a tangent


class Proposal(NamedTuple):
    """The model's best point, if it found any, and a lower bound on its objective."""

    z: Floats | None
    bound: float
    status: Status


class Master:
    """For a program that is not convex, it is that with losses at the point `near`, and bounds nothing."""

    def __init__(self, program: Program, near: Floats, knots: Knots) -> None:
        self._program = program if program.is_convex else model_with_losses(program, near)
        self._knots = knots
        self._ranges = ranges_of(program)
        self._column = np.where(self._program.free, np.cumsum(self._program.free) - 1, -1)
        self._tangents = TangentModel(without_ripples(self._program), near)
        self._needed_rows: Ints = np.empty(0, dtype=np.int64)
        self._add_first_tangents(near)

    def solve(self, gap: float, most_nodes: int, start: Floats | None) -> Proposal:
        chords = self._chords()
        highs = LazyHighs(
            chords.model(), _OPTIONS | {"mip_rel_gap": gap, "mip_max_nodes": most_nodes}, self._needed_rows
        )
        if start is not None:
            highs.suggest(chords.columns_at(self._tangents.columns_at(start), start))
        x, proposal = self._solve(highs, chords)
        self._needed_rows = highs.taken[highs.taken < len(self._program.row_lower)]
        self._last = x
        return proposal

    def least_intrusion(self, most_nodes: int) -> Floats | None:
        """The point at which the variables lie least deep in their gaps, in sum."""
        chords = self._chords()
        return self._solve(LazyHighs(chords.model_of_least_intrusion(), {"mip_max_nodes": most_nodes}), chords)[1].z

    def refine(self, polished: Floats | None) -> bool:
        """Make it exact at its last point, and at the program's optimum near that. False if it was at the former."""
        if self._last is None:
            return False
        x = self._last[: self._tangents.width]
        lacked_knots = self._knots.add(self._ranges, self._tangents.entries_at(x))
        lacked_tangents = self._tangents.cut_off(x, _MISSED)
        if polished is not None:
            self._knots.add(self._ranges, polished)
            self._tangents.add_tangents(polished)
        return lacked_knots or lacked_tangents

    def _chords(self) -> Chords:
        return Chords(self._tangents.model(), self._column, self._ranges, self._knots)

    def _solve(self, highs: LazyHighs, chords: Chords) -> tuple[Floats | None, Proposal]:
        indicators = self._program.indicators
        whole = np.concatenate([indicators.entries.ravel(), indicators.implied, Integers.linear(self._program).entries])
        highs.make_whole(np.append(self._tangents.columns(whole), chords.whole))
        status, x, bound = highs.solve()
        return x, Proposal(None if x is None else self._tangents.entries_at(x), bound, status)

    def _add_first_tangents(self, near: Floats) -> None:
        """At each knot, where the best points mostly lie, and around the point near by."""
        if not self._tangents.curved_terms:
            return
        free = self._program.free
        for shift in (0.0, *_AROUND):
            self._tangents.add_tangents(near + shift * free)
        knots = [self._knots.of(each) for each in self._ranges]
        variables = [each.variable for each in self._ranges]
        z = near.copy()
        z[self._program.indicators.entries] = 1.0
        for k in range(max(map(len, knots), default=0)):
            z[variables] = [of_range[min(k, len(of_range) - 1)] for of_range in knots]
            self._tangents.add_tangents(z)
