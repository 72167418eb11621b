"""Runs a user's formula once on symbols, which record what is done to them, to get its `Expression`."""

import math
from collections.abc import Callable, Hashable, Iterable
from functools import partial, partialmethod
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from ppdispatch.components.user.expression import OF_ONE_ARGUMENT, OF_TWO_ARGUMENTS, Expression, Instruction, Reference
from ppdispatch.errors import InputError

_NO_BRANCHING = (
    "compares a quantity or branches on it (if, <, ==, max, min), but quantities have no values yet; "
    "use arithmetic and NumPy's smooth functions, and state bounds as lower and upper"
)
_NOT_SMOOTH = (
    "is not smooth (abs, round, //, %); to limit a size, give both lower and upper, and to price one, square it"
)
_NOT_A_NUMBER = (
    "needs a quantity as a plain number (float, int, math.sqrt, ...); use NumPy's functions, such as np.sqrt"
)


class _Refused(Exception):
    """What a formula may not do. The message completes "the formula ..."."""


def trace(label: str, formula: Callable[[Any], Any]) -> Expression:
    """The formula as an expression. `label` begins the message of an `InputError`."""
    tape = _Tape()
    try:
        return tape.expression(tape.place_of(_scalar(formula(OperatingPoint(tape)))))
    except Exception as error:
        # NumPy wraps what an element of an array raises.
        refusal = next((each for each in (error, error.__cause__) if isinstance(each, _Refused)), None)
        if refusal is not None:
            raise InputError(f"{label}: the formula {refusal}.") from error
        raise InputError(f"{label}: the formula raised {type(error).__name__}: {error}") from error


def _scalar(result: Any) -> Any:
    if isinstance(result, np.ndarray) and result.ndim == 0:
        result = result.item()
    if isinstance(result, bool) or not isinstance(result, Symbol | Real):
        given = "None" if result is None else f"a {type(result).__name__}"
        raise _Refused(f"gives {given}, and must give one scalar; sum the parts, or state each under a name of its own")
    return result


class _Tape:
    """The instructions so far. Each is kept once, however often it occurs."""

    def __init__(self) -> None:
        self._places: dict[Instruction, int] = {}
        self._references: dict[Reference, int] = {}

    def quantity(self, reference: Reference) -> "Symbol":
        number = self._references.setdefault(reference, len(self._references))
        return Symbol(self, self._record(Instruction("quantity", number=number)))

    def operate(self, operation: str, *operands: Any) -> "Symbol":
        places = tuple(self.place_of(operand) for operand in operands)
        return Symbol(self, self._record(Instruction(operation, places)))

    def place_of(self, operand: Any) -> int:
        """Of a symbol or a number."""
        if isinstance(operand, Symbol):
            if operand.tape is not self:
                raise _Refused("uses a quantity that was kept from another formula or run; take each from its own x")
            return operand.place
        if not math.isfinite(operand):
            raise _Refused(f"has the number {operand} in it; all must be finite")
        return self._record(Instruction("constant", number=float(operand)))

    def _record(self, instruction: Instruction) -> int:
        return self._places.setdefault(instruction, len(self._places))

    def expression(self, last: int) -> Expression:
        """The instruction at the place `last` with those that lead to it, and no others."""
        recorded = list(self._places)
        needed = {last}
        for place in range(last, -1, -1):
            if place in needed:
                needed.update(recorded[place].operands)
        new_place = {place: new for new, place in enumerate(sorted(needed))}

        named = list(self._references)
        references: list[Reference] = []
        instructions = []
        for place in new_place:
            operation, operands, number = recorded[place]
            if operation == "quantity":
                references.append(named[int(number)])
                number = len(references) - 1
            instructions.append(Instruction(operation, tuple(new_place[operand] for operand in operands), number))
        return Expression(tuple(references), tuple(instructions))


class OperatingPoint:
    """The `x` of a formula."""

    def __init__(self, tape: _Tape) -> None:
        self._tape = tape

    def __getitem__(self, key: Any) -> "Symbol | list[Symbol]":
        if not (isinstance(key, tuple) and len(key) == 3 and isinstance(key[0], str) and isinstance(key[1], str)):
            raise _Refused(f"asks for x[{key!r}]; a quantity is x[et, column, index], such as x['gen', 'p_mw', 0]")
        et, column, index = key
        if isinstance(index, Iterable) and not isinstance(index, str):
            return [self._quantity(et, column, element) for element in index]
        return self._quantity(et, column, index)

    def _quantity(self, et: str, column: str, element: Any) -> "Symbol":
        if isinstance(element, np.generic):
            element = element.item()
        if isinstance(element, bool | slice) or not isinstance(element, Hashable):
            raise _Refused(f"has {element!r} as an index of {et}; give an element's index, or a list of them")
        return self._tape.quantity(Reference(et, column, element))


class Symbol:
    """A quantity, or what a formula has made of some. It stands for the result of one instruction on a tape.

    NumPy computes a function of an array of objects by calling their method of that name, so it has such methods.
    """

    def __init__(self, tape: _Tape, place: int) -> None:
        self.tape = tape
        self.place = place

    def __repr__(self) -> str:
        return "<a quantity>"

    def _with(self, operation: str, other: Any) -> Any:
        """An array or a Series is left to apply the operation to each of its items."""
        return self.tape.operate(operation, self, other) if isinstance(other, Symbol | Real) else NotImplemented

    def _reflected(self, operation: str, other: Any) -> Any:
        return self.tape.operate(operation, other, self) if isinstance(other, Real) else NotImplemented

    def _function(self, name: str, *others: Any) -> "Symbol":
        return self.tape.operate(name, self, *others)

    def _times(self, factor: float) -> "Symbol":
        return self.tape.operate("multiply", factor, self)

    def _refuse(self, reason: str, *_: Any) -> NoReturn:
        raise _Refused(reason)

    __add__ = partialmethod(_with, "add")
    __sub__ = partialmethod(_with, "subtract")
    __mul__ = partialmethod(_with, "multiply")
    __radd__ = partialmethod(_reflected, "add")
    __rsub__ = partialmethod(_reflected, "subtract")
    __rmul__ = partialmethod(_reflected, "multiply")
    __rtruediv__ = partialmethod(_reflected, "divide")
    __rpow__ = partialmethod(_reflected, "power")
    __neg__ = partialmethod(_times, -1.0)
    __pos__ = conjugate = partialmethod(_times, 1.0)
    deg2rad = radians = partialmethod(_times, math.pi / 180)
    rad2deg = degrees = partialmethod(_times, 180 / math.pi)

    def __truediv__(self, divisor: Any) -> Any:
        if isinstance(divisor, Real) and divisor == 0:
            raise _Refused("divides by zero")
        return self._with("divide", divisor)

    def __pow__(self, exponent: Any) -> Any:
        if isinstance(exponent, Real) and exponent in (0, 1):  # a linear formula stays linear
            return self if exponent else 1.0
        return self._with("power", exponent)

    def sqrt(self) -> "Symbol":
        return self**0.5

    def exp2(self) -> "Symbol":
        return self._times(math.log(2))._function("exp")

    def log2(self) -> "Symbol":
        return self._function("log") / math.log(2)

    def log10(self) -> "Symbol":
        return self._function("log") / math.log(10)

    def __getattr__(self, name: str) -> Callable[..., "Symbol"]:
        if name in OF_ONE_ARGUMENT or name in OF_TWO_ARGUMENTS:
            return partial(self._function, name)
        raise AttributeError(f"a quantity has no {name!r}; use arithmetic and NumPy's smooth functions")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        """NumPy's own loops over objects serve, but for a function whose first argument may be a plain number."""
        if ufunc.__name__ in OF_TWO_ARGUMENTS:
            ufunc = np.frompyfunc(partial(self.tape.operate, ufunc.__name__), 2, 1)
        elif ufunc is np.float_power:
            ufunc = np.power
        return getattr(ufunc, method)(*(np.asarray(each).astype(object) for each in inputs), **options)

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = partialmethod(_refuse, _NO_BRANCHING)
    __eq__ = __ne__ = partialmethod(_refuse, _NO_BRANCHING)
    __abs__ = fabs = __round__ = __floor__ = __ceil__ = __trunc__ = partialmethod(_refuse, _NOT_SMOOTH)
    __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = partialmethod(_refuse, _NOT_SMOOTH)
    __float__ = __int__ = __complex__ = partialmethod(_refuse, _NOT_A_NUMBER)
    __hash__ = object.__hash__
