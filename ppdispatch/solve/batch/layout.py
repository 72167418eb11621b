"""A program laid out for the batch kernel: all that is the same in every scenario, worked out once."""

from typing import Any, NamedTuple

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import Cases, Program
from ppdispatch.solve.batch import lanes
from ppdispatch.solve.batch.ldl import Ordering
from ppdispatch.solve.batch.pivots import partners
from ppdispatch.solve.batch.tape import record
from ppdispatch.solve.derivatives import Piece, differentiate, flat, pattern

_LEAST_WIDTH = 1e-9  # a range that is a single value has no interior


class Structure(NamedTuple):
    """*Quantities* are the variables and then the rows. An *inequality* is one finite bound on a quantity."""

    variable_slot: np.ndarray  # its place in the KKT system
    equation: np.ndarray  # the quantity that each equation holds
    equation_slot: np.ndarray
    equation_value: Floats
    bounded: np.ndarray  # the quantity of each inequality
    side: Floats  # +1 for a lower bound, -1 for an upper one
    jacobian_row: np.ndarray  # as a quantity; the equations' entries come first, the inequalities' next
    jacobian_column: np.ndarray
    jacobian_entry: np.ndarray  # where the equations' entries are stored in the KKT matrix
    inequality_end: int  # of the inequalities' entries
    products: np.ndarray  # two entries of an inequality's row, and where their product is stored


class Work(NamedTuple):
    """One thread's arrays of lanes: views of `memory`, in this order."""

    memory: Floats
    parameter: Floats  # the last one is 1
    bound: Floats
    slack: Floats
    force: Floats  # an inequality's multiplier
    dual: Floats  # by quantity
    value: Floats  # by quantity; the tapes add to the rows and to the next three arrays
    jacobian: Floats
    matrix: Floats
    nowhere: Floats
    stiffness: Floats  # by quantity, as are the next three
    residual: Floats
    pull: Floats
    step: Floats
    slack_step: Floats
    force_step: Floats
    unknown: Floats  # by slot
    registers: Floats
    control: Floats


class Layout:
    def __init__(self, program: Program, varying: Ints, z: Floats) -> None:
        """`varying` are the entries of `z` whose bounds differ by case; the point `z` guides the choice of pivots."""
        self.free = np.flatnonzero(program.free)
        self.size = n = len(self.free)
        self.row_count = len(program.row_lower)
        pieces = differentiate(program)
        is_equation = program.row_lower == program.row_upper
        lower, upper = (
            np.append(bound[self.free], np.where(is_equation, np.inf, row_bound))
            for bound, row_bound in ((program.lower, program.row_lower), (program.upper, program.row_upper))
        )
        sides = [np.flatnonzero(np.isfinite(bound)) for bound in (lower, upper)]
        bounded, side = np.concatenate(sides), np.repeat([1.0, -1.0], [len(at) for at in sides])
        self._bound = np.append(lower[sides[0]], upper[sides[1]])

        # The Jacobian's entries, sorted by the kind of their row, by row and by column.
        kind = np.where(is_equation, 0, np.where(np.isfinite(lower[n:]) | np.isfinite(upper[n:]), 1, 2))
        rows = flat([piece.jacobian_row for piece in pieces])
        keys, column, place = pattern(kind[rows] * self.row_count + rows, flat([p.jacobian_column for p in pieces]))
        row, (equation_end, inequality_end) = keys % self.row_count, np.searchsorted(keys // self.row_count, [1, 2])
        values = np.bincount(place[place >= 0], _jacobian_values(pieces, z)[place >= 0], len(row))
        first, second = _pairs(row, equation_end, inequality_end)

        equations = np.flatnonzero(is_equation)
        of_entry = np.searchsorted(equations, row[:equation_end])
        block = partners(len(equations), n, of_entry, column[:equation_end], np.asarray(values[:equation_end], float))
        low, high = (flat([getattr(piece, name) for piece in pieces]) for name in ("hessian_row", "hessian_column"))
        one = np.concatenate([low[low >= 0], column[first], block[of_entry]])
        other = np.concatenate([high[low >= 0], column[second], column[:equation_end]])
        ordering = Ordering(max(n, int(block.max(initial=0)) + 1), one, other)
        slot, equation_slot = ordering.slot(np.arange(n), 0), ordering.slot(block, 1)
        self.pattern = ordering.pattern
        fields: tuple[Any, ...] = (
            *_indices(slot, n + equations, equation_slot),
            program.row_lower[equations],
            *_indices(bounded),
            side,
            *_indices(n + row, column, ordering.entry(equation_slot[of_entry], slot[column[:equation_end]])),
            int(inequality_end),
            *_indices(np.column_stack([first, second, ordering.entry(slot[column[first]], slot[column[second]])])),
        )
        self.structure = Structure(*fields)

        quantities, inequalities = n + self.row_count, len(bounded)
        self._is_parameter = ~program.free[varying]
        self._lengths = [int(self._is_parameter.sum()) + 1, *[inequalities] * 3, quantities, quantities, len(row)]
        self._lengths += [ordering.stored, 1, *[quantities] * 4, inequalities, inequalities, 2 * ordering.size]
        at = dict(zip(Work._fields[1:], np.append(0, np.cumsum(self._lengths)).tolist(), strict=False))
        source, weight = np.full(len(z), at["bound"] - 1), program.lower.copy()
        source[self.free], source[varying[self._is_parameter]] = at["value"] + np.arange(n), np.arange(at["bound"] - 1)
        weight[self.free] = weight[varying[self._is_parameter]] = 1.0
        terms, done = [], 0
        for piece in pieces:
            term, count = piece.term, piece.jacobian_row.size
            entry, done = place[done : done + count].reshape(piece.jacobian_row.shape, order="F"), done + count
            stored = at["matrix"] + ordering.entry(slot[piece.hessian_row], slot[piece.hessian_column])
            places = [source[term.inputs], at["dual"] + n + term.rows, at["value"] + n + term.rows]
            places += [np.where(entry < 0, at["nowhere"], at["jacobian"] + entry)]
            places += [np.where(piece.hessian_row < 0, at["nowhere"], stored)]
            weights = [weight[term.inputs], *(np.ones(array.shape) for array in places[1:4]), piece.hessian_weight]
            terms.append((piece.traced, np.vstack(places), np.vstack(weights)))
        self.tapes, registers = record(terms, at["nowhere"])
        self._lengths += [registers, 16]

        # An iterate is the variables, the equations' multipliers, the objective, the slacks and the forces.
        parts = (
            at["value"] + np.arange(n),
            at["dual"] + n + equations,
            [at["value"] + n],
            at["slack"] + np.arange(2 * inequalities),
        )
        self.iterate_place: Ints = np.concatenate(parts)
        self._equations = equations
        quantity = np.where(program.free[varying], np.searchsorted(self.free, varying), -1)
        self._case_bounds = [np.flatnonzero(np.isin(quantity, at_side)) for at_side in sides]
        moved = [
            offset + np.searchsorted(s, quantity[c])
            for offset, s, c in zip((0, len(sides[0])), sides, self._case_bounds, strict=True)
        ]
        self.data_place: Ints = np.append(np.arange(at["bound"] - 1), at["bound"] + np.concatenate(moved))

    def work(self, wide: bool = True) -> Work:
        memory = lanes.allocate(sum(self._lengths), wide)
        work = Work(memory, *np.split(memory, np.cumsum(self._lengths)[:-1]))
        work.parameter[-1], work.bound.T[:] = 1.0, self._bound
        return work

    def data(self, cases: Cases) -> Floats:
        """What each case puts at `data_place`."""
        widen = np.where(cases.lower == cases.upper, _LEAST_WIDTH, 0.0)
        lower, upper = (cases.lower - widen)[:, self._case_bounds[0]], (cases.upper + widen)[:, self._case_bounds[1]]
        return np.ascontiguousarray(np.hstack([cases.lower[:, self._is_parameter], lower, upper]))

    def iterate(
        self, z: Floats, rows: Floats, multipliers: Floats, bound_multipliers: Floats, barrier: float
    ) -> Floats:
        """A point with its multipliers, moved off its bounds until each slack times its force is about `barrier`."""
        bounded, side = self.structure.bounded, self.structure.side
        slack = side * (np.append(z[self.free], rows)[bounded] - self._bound)
        force = np.maximum(-side * np.append(bound_multipliers[self.free], multipliers)[bounded], 0)
        slack = np.maximum(slack, barrier / np.maximum(force, np.sqrt(barrier)))
        return np.concatenate(
            [z[self.free], multipliers[self._equations], rows[:1], slack, np.maximum(force, barrier / slack)]
        )

    def objectives(self, iterates: Floats) -> Floats:
        return iterates[:, self.size + len(self._equations)]

    def multipliers(self, iterates: Floats) -> Floats:
        """By quantity: those of the variables' bounds, and then the rows'."""
        found, structure = np.zeros((len(iterates), self.size + self.row_count)), self.structure
        found[:, structure.equation] = iterates[:, self.size : self.size + len(self._equations)]
        force = iterates[:, iterates.shape[1] - len(structure.side) :]
        for side in (1.0, -1.0):
            at = structure.side == side
            found[:, structure.bounded[at]] -= side * force[:, at]
        return found


def _indices(*arrays: Ints) -> list[np.ndarray]:
    """Unsigned, so that numba does not test each use for a negative index."""
    return [np.ascontiguousarray(array, dtype=np.uint32) for array in arrays]


def _jacobian_values(pieces: list[Piece], z: Floats) -> Floats:
    return flat([piece.traced.jacobian(z[piece.term.inputs]).full() for piece in pieces if piece.jacobian_row.size])


def _pairs(row: Ints, first: int, last: int) -> tuple[Ints, Ints]:
    """Each pair of entries that share a row, an entry with itself too."""
    entries = np.arange(first, last)
    later = first + np.searchsorted(row[first:last], row[first:last], side="right") - entries
    one = np.repeat(entries, later)
    return one, one + np.arange(len(one)) - np.repeat(np.cumsum(later) - later, later)
