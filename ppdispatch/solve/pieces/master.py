"""The mixed-integer linear model in which pieces are chosen: chords under the ripples, tangents under the curves."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from highspy import HighsModelStatus as Status

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.model.rounding import TOLERANCE
from ppdispatch.solve.indicators.repair import model_with_losses
from ppdispatch.solve.integers import Integers
from ppdispatch.solve.linear.lazy import LazyHighs, Outcome
from ppdispatch.solve.linear.model import LinearModel
from ppdispatch.solve.linear.outer import WITHOUT_HEURISTICS
from ppdispatch.solve.linear.tangents import TangentModel
from ppdispatch.solve.pieces.chords import Chords, Knots
from ppdispatch.solve.pieces.ranges import Range, in_windows, lies_in_a_gap, ranges_of, without_ripples
from ppdispatch.solve.watch import OutOfTime

_OPTIONS: dict[str, Any] = WITHOUT_HEURISTICS | {"mip_abs_gap": 0.0}
_FEW = 12  # piecewise variables, which need no windows
_IN_A_WINDOW = 6  # at least
_MISSED = TOLERANCE / 10  # by which a point must miss a curve to get a tangent


def needs_windows(ranges: list[Range]) -> bool:
    """Whether these are enough variables, at several operating points, to be searched a part at a time."""
    return len(ranges) > _FEW and len(in_windows(ranges, _IN_A_WINDOW)) > 1


class Proposal(NamedTuple):
    """The model's best point, if it found any, and a lower bound on its objective."""

    z: Floats | None
    bound: float
    status: Status
    nodes: int


class Master:
    """For a program that is not convex, it is that with losses at the point `near`, and bounds nothing."""

    def __init__(self, program: Program, near: Floats, knots: Knots) -> None:
        self._program = program if program.is_convex else model_with_losses(program, near)
        self._knots = knots
        self._ranges = ranges_of(program)
        self._column = np.where(self._program.free, np.cumsum(self._program.free) - 1, -1)
        self._tangents = TangentModel(without_ripples(self._program), near)
        self._needed_rows: Ints = np.empty(0, dtype=np.int64)
        self._last: Floats | None = None  # its last point, without the columns of the chords
        self._add_first_tangents(near)

    @property
    def binaries(self) -> int:
        """The number that its chords have."""
        return len(self._chords().whole)

    @property
    def has_windows(self) -> bool:
        return needs_windows(self._ranges)

    def relaxed(self) -> Proposal:
        """With nothing whole. Each ripple is then at its convex hull."""
        highs = self._highs(self._chords().model(), {})
        return self._proposal(highs, highs.solve())

    def solve(self, gap: float, most_nodes: int, start: Floats | None) -> Proposal:
        """With all whole. Where the time or the nodes run out, the bound still holds."""
        chords = self._chords()
        highs = self._highs(chords.model(), {"mip_rel_gap": gap, "mip_max_nodes": most_nodes})
        highs.make_whole(np.append(self._whole_columns, chords.whole))
        if start is not None:
            highs.suggest(chords.columns_at(self._tangents.columns_at(start), start))
        return self._proposal(highs, highs.solve())

    def by_windows(self, z: Floats, gap: float, most_nodes: int) -> Floats:
        """A better point: the pieces of each window in turn are chosen anew, while all others' variables are held."""
        windows = in_windows(self._ranges, _IN_A_WINDOW)
        relaxation = self._tangents.model()
        options = {"mip_rel_gap": gap / len(windows), "mip_max_nodes": most_nodes}
        with suppress(OutOfTime):  # the caller has left time to polish what there is
            for window in windows:
                z = self._best_in_window(window, self._held_but_for(window, relaxation, z), z, options)
        return z

    def _best_in_window(self, window: list[Range], model: LinearModel, z: Floats, options: dict[str, Any]) -> Floats:
        """Chords flatter the points between their knots, so the proposal is costed on the ripples themselves."""
        chords = Chords(model, self._column, window, self._knots)
        highs = self._highs(chords.model(), options)
        highs.make_whole(chords.whole)
        highs.suggest(chords.columns_at(self._tangents.columns_at(z), z))
        proposed = self._proposal(highs, highs.solve()).z
        if proposed is None:
            return z
        self._knots.add(window, proposed)
        is_better = self._objective_on_ripples(model, proposed) < self._objective_on_ripples(model, z)
        return proposed if is_better or lies_in_a_gap(window, z) else z

    def _objective_on_ripples(self, model: LinearModel, z: Floats) -> float:
        exact = z.copy()
        for each in self._ranges:
            for ripple, entry, _ in each.heights:
                exact[entry] = ripple.at(z[each.variable])
        return float((model.matrix[[OBJECTIVE]] @ self._tangents.columns_at(exact))[0])

    def least_intrusion(self, most_nodes: int) -> Floats | None:
        """The point at which the variables lie least deep in their gaps, in sum."""
        chords = self._chords()
        highs = self._highs(chords.model_of_least_intrusion(), {"mip_max_nodes": most_nodes})
        highs.make_whole(np.append(self._whole_columns, chords.whole))
        return self._proposal(highs, highs.solve()).z

    def refine(self, polished: Floats | None) -> bool:
        """Make it exact at its last point, and at the program's optimum near that. False if it was at the former."""
        if self._last is None:
            return False
        lacked_knots = self._knots.add(self._ranges, self._tangents.entries_at(self._last))
        lacked_tangents = self._tangents.cut_off(self._last, _MISSED)
        if polished is not None:
            self._knots.add(self._ranges, polished)
            self._tangents.add_tangents(polished)
        return lacked_knots or lacked_tangents

    def _chords(self) -> Chords:
        return Chords(self._tangents.model(), self._column, self._ranges, self._knots)

    @property
    def _whole_columns(self) -> Ints:
        """Those of the program's own integers."""
        indicators = self._program.indicators
        whole = np.concatenate([indicators.entries.ravel(), indicators.implied, Integers.linear(self._program).entries])
        return self._tangents.columns(whole)

    def _highs(self, model: LinearModel, options: dict[str, Any]) -> LazyHighs:
        """With the sparse rows at once, since to find one broken afterwards would cost a whole search."""
        return LazyHighs(model, _OPTIONS | options, np.append(self._needed_rows, np.flatnonzero(model.is_lazy)))

    def _proposal(self, highs: LazyHighs, outcome: Outcome) -> Proposal:
        status, x, bound = outcome
        self._needed_rows = highs.taken[highs.taken < len(self._program.row_lower)]
        self._last = None if x is None else x[: self._tangents.width]
        return Proposal(None if x is None else self._tangents.entries_at(x), bound, status, highs.nodes)

    def _held_but_for(self, window: list[Range], model: LinearModel, z: Floats) -> LinearModel:
        """With all other piecewise variables as in `z`, and their heights on their ripples."""
        lower = model.lower.copy()
        upper = model.upper.copy()
        is_open = {each.variable for each in window}
        for each in self._ranges:
            column = self._column[each.variable]
            if each.variable not in is_open and column >= 0:
                lower[column] = upper[column] = z[each.variable]
                for ripple, entry, _ in each.heights:
                    lower[self._column[entry]] = ripple.at(z[each.variable])
        return replace(model, lower=lower, upper=upper)

    def _add_first_tangents(self, near: Floats) -> None:
        """At each knot, where the best points mostly lie, and around the point near by."""
        if not self._tangents.curved_terms:
            return
        self._tangents.add_tangents_around(near)
        knots = [self._knots.of(each) for each in self._ranges]
        variables = [each.variable for each in self._ranges]
        z = near.copy()
        z[self._program.indicators.entries] = 1.0
        for k in range(max(map(len, knots), default=0)):
            z[variables] = [of_range[min(k, len(of_range) - 1)] for of_range in knots]
            self._tangents.add_tangents(z)
