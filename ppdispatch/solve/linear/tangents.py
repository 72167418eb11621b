"""A program as a linear model in which each convex term is bounded from below by tangents, and each other is one.

A term of a single variable that is zero unless an indicator is one gets perspective cuts (Frangioni and Gentile, 2006):
with the tangent `offset + slope * x`, and the term's value f(0) at zero,

    f(x) >= f(0) + (offset - f(0)) * indicator + slope * x
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.model.rounding import TOLERANCE
from ppdispatch.solve.derivatives import Piece, differentiate, evaluate
from ppdispatch.solve.ipopt import ONE_AT_A_TIME
from ppdispatch.solve.linear.model import Entries, LinearModel, matrix_of, tangent

_AROUND = (0.0, -0.1, 0.1)  # the distances from a point at which its first tangents lie
_FLAT = 1e-7  # a slope below this is an interior point's trace, and would only upset HiGHS's presolve


class _Curved(NamedTuple):
    """The convex elements of a term, and the columns of the variables that stand in for them."""

    piece: Piece
    elements: Ints
    epigraph: Ints


class _Tangents(NamedTuple):
    """Each output's `offset`, and the slope, output and column of each entry. The last axis is the elements."""

    offset: Floats
    slope: Floats
    output: Ints
    column: Ints

    @property
    def is_finite(self) -> Bools:
        return np.asarray(np.isfinite(self.offset).all(axis=0) & np.isfinite(self.slope).all(axis=0))


class TangentModel:
    """Its columns are the program's free entries, then epigraph variables. Its rows are the program's, then cuts."""

    def __init__(self, program: Program, z: Floats) -> None:
        """Terms that are not convex at `z` are replaced by their tangents there."""
        self._program = program
        self._free = np.flatnonzero(program.free)
        self._column = np.where(program.free, np.cumsum(program.free) - 1, -1)
        self.width = len(self._free)
        self._curved: list[_Curved] = []
        self._cuts: list[tuple[list[Entries], Floats]] = []  # entries @ x >= offset
        self._constant = np.zeros(len(program.row_lower))
        self._has_tangent = np.ones(len(program.row_lower), dtype=bool)  # a row that has none is left out
        governed = program.indicators.governed
        self._indicator = np.full(self.width + 1, -1)  # by column, that of its indicator; the last serves for no column
        self._indicator[self._column[governed.variable]] = self._column[governed.indicator]
        self._indicator[-1] = -1
        with ONE_AT_A_TIME:
            entries = [part for piece in differentiate(program) for part in self._linearise(piece, z)]
        self._matrix = matrix_of(entries, (len(self._constant), self.width))

    @property
    def has_objective(self) -> bool:
        """False where the objective has no tangent."""
        return bool(self._has_tangent[OBJECTIVE])

    @property
    def curved_terms(self) -> int:
        return self.width - len(self._free)

    def columns(self, entries: Ints) -> Ints:
        """Those of the free ones among these entries, in ascending order."""
        columns = np.unique(self._column[entries])
        return columns[columns >= 0]

    def entries_at(self, x: Floats) -> Floats:
        z = self._program.lower.copy()
        z[self._free] = x[: len(self._free)]
        return z

    def columns_at(self, z: Floats) -> Floats:
        """A point of the program as one of the model, with each epigraph variable at its term's value."""
        x = np.empty(self.width)
        x[: len(self._free)] = z[self._free]
        for piece, elements, epigraph in self._curved:
            with ONE_AT_A_TIME:
                x[epigraph] = evaluate(piece.traced.value, z[piece.term.inputs[:, elements]])[0]
        return x

    def add_tangents(self, z: Floats) -> None:
        """Bound each convex element from below by its tangent at `z`, if that is finite."""
        for piece, elements, epigraph in self._curved:
            with ONE_AT_A_TIME:
                tangents = self._tangents(piece, elements, z)
            self._add_cuts(tangents, epigraph, tangents.is_finite)

    def add_tangents_around(self, z: Floats) -> None:
        """The same at `z`, and a little to either side."""
        for shift in _AROUND:
            self.add_tangents(z + shift * self._program.free)

    def cut_off(self, x: Floats, tolerance: float) -> bool:
        """Add the tangents at a point of the model that it misses by more than this. False if there are none."""
        z = self.entries_at(x)
        padded = np.append(x, 0.0)
        count = len(self._cuts)
        for piece, elements, epigraph in self._curved:
            with ONE_AT_A_TIME:
                tangents = self._tangents(piece, elements, z)
            with np.errstate(invalid="ignore"):
                missing = tangents.offset[0] + (tangents.slope * padded[tangents.column]).sum(axis=0) - x[epigraph]
            self._add_cuts(tangents, epigraph, tangents.is_finite & (missing > tolerance))
        return len(self._cuts) > count

    def model(self) -> LinearModel:
        """With the cuts so far."""
        model = LinearModel.of(self._program, self._matrix, self._constant)
        model = replace(
            model,
            row_lower=np.where(self._has_tangent, model.row_lower, -np.inf),
            row_upper=np.where(self._has_tangent, model.row_upper, np.inf),
            states=tuple(states for states in model.states if self._has_tangent[states.rows].all()),
        )
        if not self._cuts:
            return model
        cuts = sp.vstack([matrix_of(entries, (len(offset), self.width)) for entries, offset in self._cuts])
        offsets = np.concatenate([offset for _, offset in self._cuts])
        return model.with_rows(cuts, offsets, np.full(len(offsets), np.inf))

    def _add_cuts(self, tangents: _Tangents, epigraph: Ints, chosen: Bools) -> None:
        """epigraph - slope @ x >= offset"""
        if chosen.any():
            rows = np.arange(chosen.sum())
            slope = tangents.slope[:, chosen]
            columns = np.where(np.abs(slope) > _FLAT, tangents.column[:, chosen], -1)
            entries = [
                Entries(-slope, np.broadcast_to(rows, columns.shape), columns),
                Entries(np.ones(len(rows)), rows, epigraph[chosen]),
            ]
            self._cuts.append((entries, tangents.offset[0, chosen]))

    def _linearise(self, piece: Piece, z: Floats) -> list[Entries]:
        """A term's part of the rows: an epigraph variable for each convex element, and the tangent of each other."""
        rows = piece.term.rows
        is_convex = self._is_convex(piece, z)
        straight = np.flatnonzero(~is_convex)
        tangents = self._tangents(piece, straight, z)
        finite = tangents.is_finite
        self._has_tangent[rows[:, straight[~finite]]] = False
        kept = rows[:, straight[finite]]
        np.add.at(self._constant, kept, tangents.offset[:, finite])
        entries = [Entries(tangents.slope[:, finite], kept[tangents.output], tangents.column[:, finite])]
        if is_convex.any():
            epigraph = self.width + np.arange(is_convex.sum())
            self.width += len(epigraph)
            self._curved.append(_Curved(piece, np.flatnonzero(is_convex), epigraph))
            entries.append(Entries(np.ones(len(epigraph)), rows[0, is_convex], epigraph))
        return entries

    def _tangents(self, piece: Piece, elements: Ints, z: Floats) -> _Tangents:
        output = piece.traced.jacobian_at[0]
        column = piece.jacobian_column[:, elements]
        offset, slope = tangent(piece, elements, z)
        if len(piece.term.rows) > 1 or not piece.hessian_row.size:
            return _Tangents(offset, slope, output, column)
        indicator = np.where((column >= 0).sum(axis=0) == 1, self._indicator[column.max(axis=0, initial=-1)], -1)
        at = np.flatnonzero(indicator >= 0)
        if not len(at):
            return _Tangents(offset, slope, output, column)
        offset_when_on, slope[:, at] = tangent(piece, elements[at], self._as_if_on(z))
        offset[:, at] = evaluate(
            piece.traced.value, np.where(self._program.free, 0.0, z)[piece.term.inputs[:, elements[at]]]
        )
        of_indicator = np.zeros((1, len(elements)))
        with np.errstate(invalid="ignore"):  # outside a formula's domain
            of_indicator[:, at] = offset_when_on - offset[:, at]
        return _Tangents(offset, np.vstack([slope, of_indicator]), np.append(output, 0), np.vstack([column, indicator]))

    def _as_if_on(self, z: Floats) -> Floats:
        """The point with each governed variable divided by its indicator."""
        variable, indicator, lower, upper = self._program.indicators.governed
        whole = z.copy()
        whole[variable] = np.clip(z[variable] / np.maximum(z[indicator], TOLERANCE), z[lower], z[upper])
        return whole

    def _is_convex(self, piece: Piece, z: Floats) -> Bools:
        """Which elements are curved upward, in a row that is no equation. The others are taken as straight."""
        term = piece.term
        if len(term.rows) > 1 or not piece.hessian_row.size:
            return np.zeros(term.rows.shape[1], dtype=bool)
        second = evaluate(piece.traced.hessian, z[term.inputs], np.ones(term.rows.shape))
        on_diagonal = (piece.hessian_row >= 0) & (piece.hessian_row == piece.hessian_column)
        is_inequality = (self._program.row_lower != self._program.row_upper)[term.rows[0]]
        if getattr(term.formula, "is_convex", False):  # it says so itself, since it is straight in places
            return on_diagonal.any(axis=0) & is_inequality
        return (np.where(on_diagonal, second, 0.0).sum(axis=0) > 0) & is_inequality
