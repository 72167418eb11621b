"""A lower bound on each ripple by its chords, and each gap as a step that is taken whole, in a linear model.

A variable's knots k_0 < ... < k_m include the zeros of its ripple r, between which that is concave, and the edges of
its gaps. The segments between them fill in order:

    x = k_0 * on + the sum of (k_j - k_(j-1)) * fill_j
    height >= r(k_0) * on + the sum of (r(k_j) - r(k_(j-1))) * fill_j
    on >= fill_1 >= passed_1 >= fill_2 >= ... >= fill_m >= 0,    with each `passed`, and the fill of each gap, 0 or 1

The bound is exact at the knots, so each point that the model chooses becomes one (Pedroso, Kubo and Viana, 2014).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.pieces import Ripple
from ppdispatch.model.program import OBJECTIVE
from ppdispatch.solve.linear.model import Entries, LinearModel, matrix_of
from ppdispatch.solve.pieces.ranges import Range

_SAME = 1e-6  # as a share of a range: knots this near are one


class Knots:
    """Those of each range. Twins at one operating point share theirs, or else each would be tried in turn."""

    def __init__(self) -> None:
        self._added: dict[tuple[int, Ripple], list[float]] = {}

    def of(self, each: Range) -> Floats:
        """An end that lies in a gap moves out to its edge."""
        needed = np.concatenate([[each.lower, each.upper], each.gaps.ravel(), *self._along_arches(each, 1.0)])
        added = [x for height in each.heights for x in self._added.get((each.point, height.ripple), ())]
        further = np.concatenate([added, *self._along_arches(each, 0.5)])
        near = _SAME * (each.upper - each.lower)
        is_new = np.abs(further[:, None] - needed).min(axis=1) > near
        knots = np.unique(np.append(needed, further[is_new & (each.lower < further) & (further < each.upper)]))
        return knots[~_is_in_a_gap(knots, each.gaps)]

    def add(self, ranges: list[Range], z: Floats) -> bool:
        """Make the bound exact at this point. False if it is already."""
        is_new = False
        for each in ranges:
            x = float(z[each.variable])
            is_far = np.abs(self.of(each) - x).min() > _SAME * (each.upper - each.lower)
            for height in each.heights if is_far and each.runs_in(z) else ():
                self._added.setdefault((each.point, height.ripple), []).append(x)
                is_new = True
        return is_new

    @staticmethod
    def _along_arches(each: Range, spacing: float) -> list[Floats]:
        """The points within the range that lie a multiple of so many arches from a ripple's origin."""
        found = []
        for ripple, _, _ in each.heights:
            first = math.floor(ripple.arches_to(each.lower) / spacing + _SAME) + 1
            last = math.ceil(ripple.arches_to(each.upper) / spacing - _SAME) - 1
            found.append(ripple.origin + np.arange(first, last + 1) * spacing * ripple.width)
        return found


def _is_in_a_gap(x: Floats, gaps: Floats) -> Bools:
    return np.asarray(((x[:, None] > gaps[:, 0]) & (x[:, None] < gaps[:, 1])).any(axis=1))


class _Chain(NamedTuple):
    """One variable's knots, and the columns of its segments' fills and of the inner knots that are passed."""

    of: Range
    knots: Floats
    fill: Ints
    passed: Ints


class Chords:
    """A linear model of a relaxation, with further columns and rows. `column` is that of each entry of the program."""

    def __init__(self, model: LinearModel, column: Ints, ranges: list[Range], knots: Knots) -> None:
        self._base = model
        self._column = column
        self._width = len(model.lower)
        self._entries: list[Entries] = []
        self._row_bounds: list[tuple[float, float]] = []
        self._chains = [self._new_chain(each, knots.of(each)) for each in ranges]
        self._places = [self._add_place(chain) for chain in self._chains if column[chain.of.variable] >= 0]
        for chain in self._chains:
            self._add_heights(chain)
            self._add_order(chain)

    @property
    def whole(self) -> Ints:
        """The columns that are 0 or 1."""
        found = [np.empty(0, dtype=np.int64)]
        for chain in self._chains:
            middles = (chain.knots[1:] + chain.knots[:-1]) / 2
            found += [chain.passed, chain.fill[_is_in_a_gap(middles, chain.of.gaps)]]
        return np.sort(np.concatenate(found))

    def model(self) -> LinearModel:
        added = self._width - len(self._base.lower)
        model = _with_columns(self._base, sp.csr_matrix((len(self._base.constant), added)), upper=1.0)
        if not self._row_bounds:
            return model
        lower, upper = np.transpose(self._row_bounds)
        return model.with_rows(matrix_of(self._entries, (len(lower), self._width)), lower, upper)

    def model_of_least_intrusion(self) -> LinearModel:
        """Each variable may leave the place that its segments give it, and the sum of those distances is minimised."""
        model = self.model()
        is_kept = np.arange(len(model.constant)) != OBJECTIVE
        count = 2 * len(self._places)
        slacks = sp.lil_matrix((len(model.constant), count))
        slacks[len(self._base.constant) + np.repeat(self._places, 2), np.arange(count)] = np.resize([1.0, -1.0], count)
        slacks[OBJECTIVE] = 1.0
        model = replace(model, matrix=sp.diags(is_kept * 1.0) @ model.matrix, constant=model.constant * is_kept)
        return _with_columns(model, slacks.tocsr(), upper=np.inf)

    def columns_at(self, x: Floats, z: Floats) -> Floats:
        """A point `z` of the program, which is `x` in the relaxation's model, as one of this model."""
        full = np.append(x, np.zeros(self._width - len(x)))
        for chain in self._chains:
            if chain.of.runs_in(z):
                fill = np.clip((z[chain.of.variable] - chain.knots[:-1]) / np.diff(chain.knots), 0, 1)
                full[chain.fill] = fill
                full[chain.passed] = fill[1:] > _SAME
        return full

    def _new_chain(self, each: Range, knots: Floats) -> _Chain:
        segments = len(knots) - 1
        columns = self._width + np.arange(max(2 * segments - 1, 0))
        self._width += len(columns)
        return _Chain(each, knots, columns[:segments], columns[segments:])

    def _add_row(self, columns: ArrayLike, values: ArrayLike, lower: float, upper: float) -> int:
        row = len(self._row_bounds)
        self._entries.append(Entries(np.asarray(values, float), np.full(np.shape(values), row), np.asarray(columns)))
        self._row_bounds.append((lower, upper))
        return row

    def _add_interpolated(self, chain: _Chain, entry: int, at_knots: Floats, most_above: float) -> int:
        """0 <= entry - the values at the knots, interpolated <= most_above"""
        columns = [self._column[entry], *chain.fill]
        values = [1.0, *-np.diff(at_knots)]
        if chain.of.on is None:
            return self._add_row(columns, values, at_knots[0], at_knots[0] + most_above)
        return self._add_row([*columns, self._column[chain.of.on]], [*values, -at_knots[0]], 0.0, most_above)

    def _add_place(self, chain: _Chain) -> int:
        return self._add_interpolated(chain, chain.of.variable, chain.knots, 0.0)

    def _add_heights(self, chain: _Chain) -> None:
        for height in chain.of.heights:
            at_knots = height.ripple.at(chain.knots)
            is_zero = at_knots < np.finfo(float).eps ** 0.75 * height.ripple.amplitude  # but for the rounding of π
            self._add_interpolated(chain, height.entry, np.where(is_zero, 0.0, at_knots), np.inf)

    def _add_order(self, chain: _Chain) -> None:
        in_order = np.empty(len(chain.fill) + len(chain.passed), dtype=np.int64)
        in_order[0::2] = chain.fill
        in_order[1::2] = chain.passed
        if chain.of.on is not None:
            in_order = np.append(self._column[chain.of.on], in_order)
        for pair in zip(in_order[:-1], in_order[1:], strict=True):
            self._add_row(pair, (1.0, -1.0), 0.0, np.inf)


def _with_columns(model: LinearModel, columns: sp.csr_matrix, upper: float) -> LinearModel:
    """With further ones, from zero to `upper`."""
    count = columns.shape[1]
    return replace(
        model,
        matrix=sp.hstack([model.matrix, columns], format="csr"),
        lower=np.append(model.lower, np.zeros(count)),
        upper=np.append(model.upper, np.full(count, upper)),
    )
