"""The exact sparse derivatives of a program: CasADi differentiates each small formula, index arrays do the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import Formula, Program, Term

_ELEMENTS_PER_PIECE = 16_384
_ELEMENTS_PER_CALL = 128  # CasADi takes longer to map a function over all elements than to evaluate them


@dataclass(frozen=True, eq=False)
class Traced:
    """One formula with its derivatives, as CasADi functions of its inputs (and, for the Hessian, multipliers)."""

    value: ca.Function
    jacobian: ca.Function
    hessian: ca.Function
    together: ca.Function  # all three in one output, sharing their work
    jacobian_at: Ints  # output and input of each nonzero
    hessian_at: Ints  # the two inputs of each nonzero, one triangle
    is_quadratic: bool  # or linear, in the free inputs


@cache
def trace(formula: Formula, free: tuple[bool, ...]) -> Traced:
    """Differentiate a formula by those of its inputs that are free."""
    inputs = ca.SX.sym("u", len(free))
    value = ca.vertcat(*formula(*ca.vertsplit(inputs)))
    multipliers = ca.SX.sym("y", value.numel())
    slots = np.flatnonzero(free)
    unknowns = ca.vertcat(ca.SX(0, 1), *[inputs[int(slot)] for slot in slots])
    jacobian = ca.jacobian(value, unknowns)
    hessian = ca.tril(ca.hessian(ca.dot(multipliers, value), unknowns)[0])
    first, second = (ca.vertcat(ca.SX(0, 1), *matrix.nonzeros()) for matrix in (jacobian, hessian))
    output, by = np.array(jacobian.sparsity().get_triplet(), dtype=np.int64)

    def function(arguments: list[ca.SX], result: ca.SX) -> ca.Function:
        return ca.Function("formula", arguments, [ca.densify(result)], {"cse": True})

    return Traced(
        value=function([inputs], value),
        jacobian=function([inputs], first),
        hessian=function([inputs, multipliers], second),
        together=function([ca.vertcat(inputs, multipliers)], ca.vertcat(value, first, second)),
        jacobian_at=np.array([output, slots[by]]),
        hessian_at=slots[np.array(hessian.sparsity().get_triplet(), dtype=np.int64)],
        # A formula with a corner has no second derivative, and is not linear either.
        is_quadratic=not ca.depends_on(second if second.numel() else first, unknowns),
    )


def evaluate(function: ca.Function, *arguments: Floats) -> Floats:
    """One of a `Traced`'s functions for each column of the arguments. CasADi's own conversions would take longer."""
    count = arguments[0].shape[1]
    if not count or not function.nnz_out():
        return np.empty((function.nnz_out(), count))
    size = _ELEMENTS_PER_CALL
    padded = -(-count // size) * size
    by_element = [np.zeros((padded, len(argument))) for argument in arguments]
    for filled, argument in zip(by_element, arguments, strict=True):
        filled[:count] = argument.T
    result = np.empty((padded, function.nnz_out()))
    buffer, call = _mapped(function).buffer()
    for first in range(0, count, size):
        for place, argument in enumerate(by_element):
            buffer.set_arg(place, argument[first : first + size].data)
        buffer.set_res(0, result[first : first + size].data)
        call()
    return result[:count].T


@cache
def _mapped(function: ca.Function) -> ca.Function:
    return function.map(_ELEMENTS_PER_CALL)


@dataclass(frozen=True)
class Piece:
    """A term, and where its derivatives belong. Each array is (nonzeros, elements); -1 marks an input held fixed."""

    term: Term
    traced: Traced
    jacobian_row: Ints
    jacobian_column: Ints
    hessian_row: Ints  # at most `hessian_column`
    hessian_column: Ints
    hessian_weight: Floats


def differentiate(program: Program) -> list[Piece]:
    """The program's terms with their derivatives, one for each formula. Columns count the free entries of `z`."""
    column = _columns(program)
    return [_piece(term, column) for term in _merged(program)]


def in_small_pieces(program: Program) -> Iterator[Piece]:
    """The same a few elements at a time, which saves memory."""
    column = _columns(program)
    for term in program.terms:
        for first in range(0, term.rows.shape[1], _ELEMENTS_PER_PIECE):
            elements = slice(first, first + _ELEMENTS_PER_PIECE)
            yield _piece(Term(term.formula, term.inputs[:, elements], term.rows[:, elements]), column)


def _columns(program: Program) -> Ints:
    return np.where(program.free, np.cumsum(program.free) - 1, -1)


def _piece(term: Term, column: Ints) -> Piece:
    columns = column[term.inputs]
    traced = trace(term.formula, tuple(bool((row >= 0).any()) for row in columns))
    output, by = traced.jacobian_at
    one, other = traced.hessian_at
    # Where two inputs are the same variable, both triangles' entries fall on the diagonal.
    twice = (one != other)[:, None] & (columns[one] == columns[other])
    low = np.minimum(columns[one], columns[other])
    high = np.maximum(columns[one], columns[other])
    return Piece(term, traced, term.rows[output], columns[by], low, high, 1.0 + twice)


def is_linear(program: Program) -> bool:
    """Whether no term is curved in the free entries. A square whose coefficient is zero is not."""
    z = program.within_bounds(program.start)
    for term in program.terms:
        is_free = program.free[term.inputs]
        traced = trace(term.formula, tuple(bool(row.any()) for row in is_free))
        if not traced.is_quadratic:
            return False
        one, other = traced.hessian_at
        if len(one):
            weights = np.random.default_rng(0).uniform(1, 2, term.rows.shape)  # so that no two outputs cancel
            if evaluate(traced.hessian, z[term.inputs], weights)[is_free[one] & is_free[other]].any():
                return False
    return True


def _merged(program: Program) -> list[Term]:
    """One term for each formula and number of inputs."""
    alike: dict[tuple[Formula, int], list[Term]] = {}
    for term in program.terms:
        alike.setdefault((term.formula, len(term.inputs)), []).append(term)
    return [
        Term(formula, np.hstack([t.inputs for t in terms]), np.hstack([t.rows for t in terms]))
        for (formula, _), terms in alike.items()
    ]


def flat(arrays: list[np.ndarray]) -> np.ndarray:
    """The pieces' arrays in one vector, element by element."""
    return np.concatenate([a.ravel(order="F") for a in arrays])


def pattern(major: Ints, minor: Ints) -> tuple[Ints, Ints, Ints]:
    """The distinct pairs in sorted order, and each given pair's place among them (-1 if it has a negative index)."""
    valid = (major >= 0) & (minor >= 0)
    size = int(minor.max(initial=0)) + 1
    keys, inverse = np.unique(major[valid] * size + minor[valid], return_inverse=True)
    place = np.full(len(major), -1)
    place[valid] = inverse
    return keys // size, keys % size, place
