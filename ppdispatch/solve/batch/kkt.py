"""The sparsity of a program's KKT system, which is the same in every scenario.

The program's *quantities* are its free variables x, and then its rows; the first row is the objective. An *equation*
is a row whose two bounds are equal. An *inequality* is one finite bound on any other quantity q:

    side * (q - bound) = slack >= 0,    with side = +1 for a lower bound and -1 for an upper one

The slacks and their multipliers are eliminated from Newton's equations, which leaves the matrix

    [ H + Gᵀ Σ G   Jᵀ ]
    [ J            0  ]

H is the Hessian of the Lagrangian, J the Jacobian of the equations, and G that of the bounded quantities. Σ is the
barrier Hessian: a diagonal of multiplier / slack, summed over each quantity's inequalities.
"""

from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import Program
from ppdispatch.solve.batch.ordering import Ordering, order_blocks
from ppdispatch.solve.batch.pivots import equation_blocks
from ppdispatch.solve.derivatives import Piece, evaluate, flat, pattern
from ppdispatch.solve.watch import current

LOWER = 1.0
UPPER = -1.0

# The kinds of row, in the order in which their Jacobian entries are stored.
_EQUATION, _INEQUALITY, _UNBOUNDED = range(3)


class Structure(NamedTuple):
    """The index arrays with which the kernel fills the KKT system. A *slot* is a row of that system."""

    variable_slot: np.ndarray  # by variable
    equation: np.ndarray  # by equation: its quantity
    equation_slot: np.ndarray
    equation_value: Floats  # by equation: what its quantity must equal
    bounded: np.ndarray  # by inequality: its quantity
    side: Floats  # by inequality
    jacobian_row: np.ndarray  # by Jacobian entry, as a quantity
    jacobian_column: np.ndarray
    equation_end: int  # the equations' Jacobian entries come first, and end here
    inequality_end: int  # the inequalities' entries come next, and end here
    jacobian_entry: np.ndarray  # by entry of J: where it is stored in the matrix
    products: np.ndarray  # by term of Gᵀ Σ G: two Jacobian entries of one row, and where their product is stored


class Inequalities(NamedTuple):
    """The finite bounds: first the lower ones and then the upper ones, each in the order of their quantities."""

    quantity: Ints
    side: Floats
    bound: Floats


class Jacobian(NamedTuple):
    """The entries of the rows' Jacobian, sorted by the kind of their row, by row and by column."""

    row: Ints
    column: Ints
    equation_end: int
    inequality_end: int
    entry_of_nonzero: list[Ints]  # by piece, in the shape of its `jacobian_row`; -1 for an input that is not free


class KktSystem(NamedTuple):
    """All that is known of the KKT system before any scenario is solved."""

    structure: Structure
    ordering: Ordering
    inequalities: Inequalities
    jacobian: Jacobian


def analyse(program: Program, pieces: list[Piece], z: Floats, *, in_panels: bool) -> KktSystem:
    """Find the nonzeros of the KKT matrix, and a place for each. The Jacobian at `z` guides the choice of pivots."""
    variable_count = int(program.free.sum())
    equations = np.flatnonzero(program.row_lower == program.row_upper)
    inequalities = _inequalities(program)
    jacobian = _jacobian(program, pieces)

    # The entries of J, and the pairs of entries that make up Gᵀ Σ G.
    j_equation = np.searchsorted(equations, jacobian.row[: jacobian.equation_end])
    j_variable = jacobian.column[: jacobian.equation_end]
    j_values = _jacobian_values(jacobian, pieces, z)[: jacobian.equation_end]
    first, second = _pairs_within_inequality_rows(jacobian)

    current().check()

    # Variable k is the first half of block k, and each equation is the second half of a block.
    equation_block = equation_blocks((len(equations), variable_count), j_equation, j_variable, j_values)
    current().check()
    hessian_row, hessian_column = _hessian_entries(pieces)
    ordering = order_blocks(
        size=max(variable_count, int(equation_block.max(initial=0)) + 1),
        one=np.concatenate([hessian_row, jacobian.column[first], equation_block[j_equation]]),
        other=np.concatenate([hessian_column, jacobian.column[second], j_variable]),
        in_panels=in_panels,
    )
    current().check()
    variable_slot = ordering.slot(np.arange(variable_count), half=0)
    equation_slot = ordering.slot(equation_block, half=1)
    product_entry = ordering.entry(variable_slot[jacobian.column[first]], variable_slot[jacobian.column[second]])

    structure = Structure(
        variable_slot=_unsigned(variable_slot),
        equation=_unsigned(variable_count + equations),
        equation_slot=_unsigned(equation_slot),
        equation_value=program.row_lower[equations],
        bounded=_unsigned(inequalities.quantity),
        side=inequalities.side,
        jacobian_row=_unsigned(variable_count + jacobian.row),
        jacobian_column=_unsigned(jacobian.column),
        equation_end=jacobian.equation_end,
        inequality_end=jacobian.inequality_end,
        jacobian_entry=_unsigned(ordering.entry(equation_slot[j_equation], variable_slot[j_variable])),
        products=_unsigned(np.column_stack([first, second, product_entry])),
    )
    return KktSystem(structure, ordering, inequalities, jacobian)


def _inequalities(program: Program) -> Inequalities:
    is_equation = program.row_lower == program.row_upper
    lower = np.append(program.lower[program.free], np.where(is_equation, -np.inf, program.row_lower))
    upper = np.append(program.upper[program.free], np.where(is_equation, np.inf, program.row_upper))
    with_lower = np.flatnonzero(np.isfinite(lower))
    with_upper = np.flatnonzero(np.isfinite(upper))
    return Inequalities(
        quantity=np.append(with_lower, with_upper),
        side=np.repeat([LOWER, UPPER], [len(with_lower), len(with_upper)]),
        bound=np.append(lower[with_lower], upper[with_upper]),
    )


def _jacobian(program: Program, pieces: list[Piece]) -> Jacobian:
    """Gather the pieces' nonzeros. Those that share a row and a column add up to one entry."""
    row_count = len(program.row_lower)
    is_equation = program.row_lower == program.row_upper
    has_bound = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    row_kind = np.select([is_equation, has_bound], [_EQUATION, _INEQUALITY], _UNBOUNDED)

    rows = flat([piece.jacobian_row for piece in pieces])
    columns = flat([piece.jacobian_column for piece in pieces])
    kind_and_row, column, entry = pattern(row_kind[rows] * row_count + rows, columns)
    kind, row = np.divmod(kind_and_row, row_count)

    piece_ends = np.cumsum([piece.jacobian_row.size for piece in pieces])
    entry_of_nonzero = [
        part.reshape(piece.jacobian_row.shape, order="F")
        for piece, part in zip(pieces, np.split(entry, piece_ends[:-1]), strict=True)
    ]
    return Jacobian(
        row=row,
        column=column,
        equation_end=int(np.searchsorted(kind, _EQUATION, side="right")),
        inequality_end=int(np.searchsorted(kind, _INEQUALITY, side="right")),
        entry_of_nonzero=entry_of_nonzero,
    )


def _jacobian_values(jacobian: Jacobian, pieces: list[Piece], z: Floats) -> Floats:
    """The value of each entry at `z`."""
    nonzeros = flat([evaluate(piece.traced.jacobian, z[piece.term.inputs]) for piece in pieces])
    entry = flat(jacobian.entry_of_nonzero)
    is_free = entry >= 0
    return np.bincount(entry[is_free], weights=nonzeros[is_free], minlength=len(jacobian.row)).astype(float)


def _hessian_entries(pieces: list[Piece]) -> tuple[Ints, Ints]:
    """The two variables of each nonzero of H, in one triangle."""
    row = flat([piece.hessian_row for piece in pieces])
    column = flat([piece.hessian_column for piece in pieces])
    both_free = row >= 0
    return row[both_free], column[both_free]


def _pairs_within_inequality_rows(jacobian: Jacobian) -> tuple[Ints, Ints]:
    """Each entry of an inequality's row, paired with itself and with each later entry of that row.

    A row with the entries 4, 5 and 6 gives (4, 4, 4, 5, 5, 6) and (4, 5, 6, 5, 6, 6).
    """
    entries = np.arange(jacobian.equation_end, jacobian.inequality_end)
    row = jacobian.row[entries]
    row_end = jacobian.equation_end + np.searchsorted(row, row, side="right")
    pair_count = row_end - entries
    first = np.repeat(entries, pair_count)
    earlier_pairs = np.cumsum(pair_count) - pair_count
    distance = np.arange(len(first)) - np.repeat(earlier_pairs, pair_count)
    return first, first + distance


def _unsigned(indices: Ints) -> np.ndarray:
    """So that numba does not test each use for a negative index."""
    return np.ascontiguousarray(indices, dtype=np.uint32)
