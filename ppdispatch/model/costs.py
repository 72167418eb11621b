"""Amounts per hour in a program, such as costs and emissions. They can go into a goal, a cap or a risk measure."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ppdispatch.arrays import Floats, Ints
from ppdispatch.equations import quadratic
from ppdispatch.model.program import Formula, Program

_TIGHTENING = 1e-7  # keeps the two parts of a split from growing together where their price is zero


class Role(Enum):
    """How a term stands to the cost that a result reports. Verification holds the objective to that."""

    REPORTED = "the component's measure gives the same amount"
    UPPER_BOUND = "the measure gives this amount or less"
    STEERING = "it only steers the solver, and is no cost"


@dataclass(frozen=True)
class CostTerm:
    """An amount per hour, in the solver's units: `formula(factor, *inputs)`, summed over the last axis.

    The inputs are entries of `z`, and broadcast to (rows, elements).
    """

    formula: Formula
    inputs: tuple[Ints, ...]
    factor: Floats | float = 1.0
    role: Role = Role.REPORTED

    def times(self, factor: Floats | float) -> "CostTerm":
        return replace(self, factor=self.factor * factor)

    def at(self, z: Floats) -> Floats:
        """Its amounts (solutions, rows)."""
        inputs = [z[:, np.atleast_2d(index)] for index in self.inputs]
        return self.formula(self.factor, *inputs)[0].sum(axis=-1)


def add_terms(program: Program, terms: Iterable[CostTerm], rows: ArrayLike, weight: ArrayLike = 1.0) -> None:
    """Add the terms of each operating point, times its weight, to its row of the program."""
    into = np.reshape(rows, (-1, 1))
    weights = np.reshape(weight, (-1, 1))
    for term in terms:
        if all(index.size for index in term.inputs):
            program.add(term.formula, (program.constants(weights * term.factor), *term.inputs), (into,))


def linear(weight: Any, x: Any) -> tuple[Any]:
    return (weight * x,)


def bilinear(weight: Any, x: Any, y: Any) -> tuple[Any]:
    return (weight * x * y,)


def polynomial(weight: Any, x: Any, constant: Any, slope: Any, square: Any) -> tuple[Any]:
    return (weight * quadratic(x, constant, slope, square),)


def squared_distance(weight: Any, x: Any, y: Any) -> tuple[Any]:
    return (weight * (x - y) * (x - y),)


def split(program: Program, x: Ints, origin: Ints | None = None) -> tuple[Ints, Ints]:
    """Two variables of at least zero. A price on both leaves one of them at zero.

    x - origin = above - below
    """
    above, below = program.variables(np.zeros((2, *x.shape)), np.inf)
    rows = program.constraints(np.zeros(x.shape), 0)
    program.add_linear(rows, 1.0, x)
    if origin is not None:
        program.add_linear(rows, -1.0, origin)
    program.add_linear(rows, -1.0, above)
    program.add_linear(rows, 1.0, below)
    return above, below


def priced_part(price: Ints, part: Ints) -> list[CostTerm]:
    """The cost of one part of a split, at a price that is data and may be zero."""
    return [CostTerm(bilinear, (price, part)), CostTerm(linear, (part,), _TIGHTENING, Role.STEERING)]
