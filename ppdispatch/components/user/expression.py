"""A formula as plain data: a flat list of instructions, which can be hashed, pickled and evaluated."""

import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.equations import apply

# NumPy's smooth functions that are instructions of their own.
OF_ONE_ARGUMENT = (
    *("exp", "expm1", "log", "log1p"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
)
OF_TWO_ARGUMENTS = ("arctan2", "hypot", "logaddexp")
_ARITHMETIC = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv}

_LEAST_BASE = 1e-16  # of a fractional power, for a solver
_ROOT_ROUNDING = 1e-10  # with less, Ipopt stalls at zero; with more, verification sees the difference
_FORGIVEN_BASE = -1e-7  # a solver's answer may be this far below zero, and still have a root


class Reference(NamedTuple):
    """A quantity that a formula names, as `x[et, column, element]`."""

    et: str
    column: str
    element: Hashable

    def __str__(self) -> str:
        return f"x[{self.et!r}, {self.column!r}, {self.element!r}]"


class Instruction(NamedTuple):
    """An operation on the results of earlier instructions, whose places are its `operands`.

    Two operations have none: a "constant" is its `number`, and a "quantity" is the reference at the place `number`.
    """

    operation: str
    operands: tuple[int, ...] = ()
    number: float = 0.0


@dataclass(frozen=True)
class Expression:
    """Its value is that of the last instruction. The arguments of its methods are the `references`' values."""

    references: tuple[Reference, ...]
    instructions: tuple[Instruction, ...]

    def value(self, quantities: Sequence[Floats]) -> Floats:
        """For arrays. It is NaN or infinite where the formula is not defined."""
        with np.errstate(all="ignore"):
            return np.asarray(self._evaluate(quantities, _power_of_result), dtype=float)

    def value_for_solver(self, quantities: Sequence[Any]) -> Any:
        """For CasADi's symbols or for arrays. Roots and fractional powers have finite derivatives everywhere."""
        return self._evaluate(quantities, _power_for_solver)

    def _evaluate(self, quantities: Sequence[Any], fractional_power: Callable[[Any, Any], Any]) -> Any:
        results: list[Any] = []
        for operation, operands, number in self.instructions:
            if operation == "constant":
                results.append(number)
            elif operation == "quantity":
                results.append(quantities[int(number)])
            else:
                results.append(_operate(operation, [results[place] for place in operands], fractional_power))
        return results[-1]


def _power_of_result(base: Floats, exponent: Floats | float) -> Floats:
    """A fractional power, which forgives a base that is below zero only by rounding."""
    return np.where(base > _FORGIVEN_BASE, np.maximum(base, 0), np.nan) ** exponent


def _power_for_solver(base: Any, exponent: Any) -> Any:
    """A fractional power with finite derivatives at zero, where units do sit.

    A root is base * (base + _ROOT_ROUNDING)**(exponent - 1). It is exact at zero and well above it, and has a finite
    slope in between, so that a solver can end at zero.
    """
    if isinstance(exponent, float) and 0 < exponent < 1:
        return base * (_greater(base, 0.0) + _ROOT_ROUNDING) ** (exponent - 1)
    return _greater(base, _LEAST_BASE) ** exponent


def _operate(operation: str, arguments: list[Any], fractional_power: Callable[[Any, Any], Any]) -> Any:
    """The result of one instruction."""
    if operation in OF_ONE_ARGUMENT:
        return apply(operation, arguments[0])
    first, second = arguments
    if operation in _ARITHMETIC:
        return _ARITHMETIC[operation](first, second)
    if operation == "power":
        is_whole = isinstance(second, float) and second.is_integer()
        return first**second if is_whole else fractional_power(first, second)
    if operation == "hypot":
        return _length(first, second)
    if operation == "arctan2":  # by the half angle, since CasADi's symbols have no such method
        return 2 * apply("arctan", first / (_length(first, second) + second))
    # It is "logaddexp". The greater argument is taken out, or the exponentials could overflow.
    greater = _greater(first, second)
    return greater + apply("log", apply("exp", first - greater) + apply("exp", second - greater))


def _length(first: Any, second: Any) -> Any:
    return apply("sqrt", _greater(first * first + second * second, _LEAST_BASE))


def _greater(first: Any, second: Any) -> Any:
    """Either may be a symbol."""
    if hasattr(first, "fmax"):
        return first.fmax(second)
    return second.fmax(first) if hasattr(second, "fmax") else np.maximum(first, second)
