"""MATLAB's values, and what may be done with them.

A number or matrix is a 2-D array, text is a `str`, a cell array is a list of rows, and a struct is a dict. No array is
ever changed in place, so that two names may share one.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_MOST_NUMBERS = 100_000_000  # that a file may compute in all; the largest published case states 4 million


class NotUnderstood(Exception):
    """A statement is outside the language that is read. The message says why, and `position` where."""

    position: int | None = None


_ELEMENTWISE: dict[str, Callable[..., np.ndarray]] = {
    **{"+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power},
    **{"==": np.equal, "~=": np.not_equal, "!=": np.not_equal},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or},
}
_OF_EACH: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **{"sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "log10": np.log10, "isinf": np.isinf},
    **{"sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
    **{"deg2rad": np.deg2rad, "rad2deg": np.rad2deg},
    "sind": lambda degrees: np.sin(np.deg2rad(degrees)),
    "cosd": lambda degrees: np.cos(np.deg2rad(degrees)),
    "tand": lambda degrees: np.tan(np.deg2rad(degrees)),
    "asind": lambda sine: np.rad2deg(np.arcsin(sine)),
    "atand": lambda tangent: np.rad2deg(np.arctan(tangent)),
    "acosd": lambda cosine: np.rad2deg(np.arccos(cosine)),
}
CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
CONSTANTS |= {"true": True, "false": False}
FUNCTIONS = (*_OF_EACH, "size", "find", "zeros", "ones", "struct")


def scalar(value: float) -> np.ndarray:
    return np.array([[value]])


def numbers(value: Any) -> np.ndarray:
    """The value as floats, if it is a matrix."""
    if not isinstance(value, np.ndarray):
        raise NotUnderstood("a number or a matrix is needed where it has something else")
    return value.astype(float, copy=False)


def _one_number(value: Any) -> float:
    if numbers(value).size != 1 or not np.isfinite(value).all():
        raise NotUnderstood("one finite number is needed where it has something else")
    return float(value.item())


def is_true(value: Any) -> bool:
    """As `if` has it: not empty, and nowhere zero."""
    if np.isnan(numbers(value)).any():
        raise NotUnderstood("NaN is neither true nor false")
    return bool(value.size and value.all())


class Arithmetic:
    """Makes arrays, and counts their elements first, so that a short file cannot take all time or memory."""

    def __init__(self) -> None:
        self._left = float(_MOST_NUMBERS)

    def spend(self, *shape: float) -> None:
        self._left -= math.prod(max(length, 1) for length in shape)
        if self._left < 0:
            raise NotUnderstood(f"the file computes over {_MOST_NUMBERS:,} numbers")

    def combine(self, operator: str, left: Any, right: Any) -> np.ndarray:
        """`left operator right`, element by element. Matrix algebra is not read."""
        left = numbers(left)
        right = numbers(right)
        with_number = {"*": left.size == 1 or right.size == 1, "/": right.size == 1, "^": left.size == right.size == 1}
        if operator in with_number:
            if not with_number[operator]:
                raise NotUnderstood(f"{operator} is matrix algebra here; only .{operator} is read")
            operator = "." + operator
        try:
            self.spend(*np.broadcast_shapes(left.shape, right.shape))
        except ValueError:
            raise NotUnderstood(f"the two sides of {operator} differ in size") from None
        with np.errstate(all="ignore"):  # 1/0 is Inf in MATLAB too, and the case is checked for NaN
            return _ELEMENTWISE[operator](left, right)

    def span(self, first: Any, step: Any, last: Any) -> np.ndarray:
        """`first:step:last`"""
        start, stride, stop = map(_one_number, (first, step, last))
        steps = (stop - start) / stride + 1e-10 if stride else -1.0  # the allowance is for 0:0.1:0.3
        self.spend(steps + 1)
        return start + stride * np.arange(math.floor(max(steps, -1.0)) + 1, dtype=float)[None]

    def call(self, name: str, arguments: Sequence[Any]) -> Any:
        """The result of one of `FUNCTIONS`."""
        if name == "struct" and not arguments:
            return {}
        if name in ("zeros", "ones") and len(arguments) in (1, 2):
            shape = [max(0, int(_one_number(length))) for length in (arguments[0], arguments[-1])]
            self.spend(*shape)
            return np.full(shape, float(name == "ones"))
        if name == "size" and len(arguments) == 1:
            return np.array([numbers(arguments[0]).shape], dtype=float)
        if name == "size" and len(arguments) == 2 and _one_number(arguments[1]) in (1, 2):
            return scalar(numbers(arguments[0]).shape[int(arguments[1].item()) - 1])
        if len(arguments) != 1 or name not in (*_OF_EACH, "find"):
            raise NotUnderstood(f"{name} is not read with these arguments")
        matrix = numbers(arguments[0])
        self.spend(matrix.size)
        if name == "find":
            places = np.flatnonzero(matrix.T) + 1.0
            return places[None] if len(matrix) == 1 else places[:, None]
        with np.errstate(all="ignore"):
            return _OF_EACH[name](matrix)

    def join(self, parts: Sequence[Any], axis: int) -> np.ndarray:
        """Matrices one below the other (axis 0), or side by side. Empty ones do not count."""
        filled = [part for part in parts if numbers(part).size]
        if len({part.shape[1 - axis] for part in filled}) > 1:
            raise NotUnderstood("the parts of a matrix differ in size")
        self.spend(sum(part.size for part in filled))
        return np.concatenate(filled, axis) if filled else np.empty((0, 0))

    def pick(self, value: Any, subscripts: Sequence[Any]) -> np.ndarray:
        """`value(rows, columns)`"""
        rows, columns = self._places(value, subscripts)
        if rows.max(initial=-1) >= value.shape[0] or columns.max(initial=-1) >= value.shape[1]:
            raise NotUnderstood(f"an index is beyond the {value.shape[0]} rows and {value.shape[1]} columns")
        return value[np.ix_(rows, columns)]

    def put(self, value: Any, subscripts: Sequence[Any], part: Any) -> np.ndarray:
        """`value` after `value(rows, columns) = part`. As in MATLAB, it grows with zeros where it must."""
        rows, columns = self._places(value, subscripts)
        is_mask = value.dtype == bool and getattr(part, "dtype", None) == np.dtype(bool)
        part = numbers(part)
        shape = (len(rows), len(columns))
        is_turned_vector = 1 in shape and part.shape == shape[::-1]
        if part.size != 1 and part.shape != shape and not is_turned_vector:
            raise NotUnderstood("the two sides of = differ in size")
        grown = np.maximum(value.shape, [rows.max(initial=-1) + 1, columns.max(initial=-1) + 1]).tolist()
        self.spend(*grown)
        result = np.zeros(grown, dtype=bool if is_mask else float)
        result[: value.shape[0], : value.shape[1]] = value
        result[np.ix_(rows, columns)] = part.T if is_turned_vector else part
        return result

    def delete(self, value: Any, subscripts: Sequence[Any]) -> np.ndarray:
        """`value` after `value(rows, :) = []`"""
        self.pick(value, subscripts)  # refuses a row that is not there
        rows, columns = self._places(value, subscripts)
        if len(set(columns)) < value.shape[1]:
            raise NotUnderstood("only whole rows can be deleted")
        self.spend(value.size)
        return np.delete(value, rows, axis=0)

    def _places(self, value: Any, subscripts: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns that two subscripts name, counted from 0."""
        numbers(value)
        if len(subscripts) == 1 and np.size(subscripts[0]) == 1 and 1 in value.shape:  # one element of a vector
            subscripts = [scalar(1.0), *subscripts] if len(value) == 1 else [*subscripts, scalar(1.0)]
        if len(subscripts) != 2:
            raise NotUnderstood("a matrix is only read with two indices, for rows and columns")
        rows, columns = map(_positions, subscripts)
        self.spend(len(rows), len(columns))
        return rows, columns


def _positions(subscript: Any) -> np.ndarray:
    """From a mask, or from numbers that count from 1."""
    counted = numbers(subscript).ravel(order="F")
    if subscript.dtype == bool:
        return np.flatnonzero(counted)
    if not ((counted >= 1) & (counted <= _MOST_NUMBERS) & (counted == np.floor(counted))).all():
        raise NotUnderstood("an index is no whole number from 1 up, or is far too large")
    return counted.astype(np.int64) - 1
