"""Works out one of MATLAB's expressions while reading it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ppdispatch.networks.matlab.statements import QUOTED
from ppdispatch.networks.matlab.values import CONSTANTS, FUNCTIONS, Arithmetic, NotUnderstood, numbers, scalar

NAME = re.compile(r"[A-Za-z]\w*")
_BLANKS = re.compile(r"[^\S\n]*")
_NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![*/^'])[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?(?!\w)")
_TEXT = re.compile(QUOTED)
_FIELD = re.compile(rf"\.({NAME.pattern})")
_TRANSPOSE = re.compile(r"\.?'")
_SIGN = re.compile(r"[-+]|[~!](?!=)")
_POWER = re.compile(r"\.?\^")
_COLON = re.compile(":")
_ALL = re.compile(r":\s*(?=[,)])")
_ONLY_INDEX = re.compile(r"[^,()]*+\)")
_ROW_BREAKS = re.compile(r"[\s;]*")
_PLAIN_ROW = re.compile(r"[-+.0-9eE, \t]++(?=[;\n\]])")
# The operators between two values, from the one that binds least. The colon of a range has a method of its own.
_LEVELS = (r"\|\|", "&&", r"\|(?!\|)", "&(?!&)", "[=~!<>]=|[<>]", ":", "[-+]", r"\.?[*/]")
_OPERATORS = tuple(re.compile(level) for level in _LEVELS)
_DEEPEST = 20  # brackets within brackets, and signs in a row


class Reader:
    """Reads the text of one statement from left to right.

    `target` names what is being assigned, for messages. With `ragged`, the short rows of a matrix are filled with
    zeros.
    """

    def __init__(self, text: str, variables: Mapping[str, Any], arithmetic: Arithmetic) -> None:
        self.text = text
        self.position = 0
        self.target = "a matrix"
        self.ragged = False
        self._variables = variables
        self._arithmetic = arithmetic
        self._brackets: list[str] = []  # those that are open
        self._lengths: list[int] = []  # what `end` stands for, in each index that is open

    def take(self, wanted: str | re.Pattern[str]) -> str:
        """Pass any blanks, then pass and return what is wanted. If that is not next, nothing is passed."""
        start = self._after_blanks()
        if isinstance(wanted, str):
            found = wanted if self.text.startswith(wanted, start) else ""
        else:
            match = wanted.match(self.text, start)
            found = match[0] if match else ""
        if found:
            self.position = start + len(found)
        return found

    def expect(self, wanted: str) -> None:
        if not self.take(wanted):
            raise self._unexpected()

    def rest(self) -> str:
        return self.text[self.position :]

    def whole(self) -> Any:
        """The value of all that is left of the text."""
        value = self.expression()
        if self.rest().strip():
            raise self._unexpected()
        return value

    def expression(self, level: int = 0) -> Any:
        """The value of the longest expression that begins here, with operators of this level and above."""
        if level == len(_LEVELS):
            return self._signed()
        if _LEVELS[level] == ":":
            return self._range(level)
        value = self.expression(level + 1)
        while operator := self._operator(_OPERATORS[level]):
            value = self._arithmetic.combine(operator, value, self.expression(level + 1))
        return value

    def subscripts(self, indexed: Any) -> list[Any]:
        """The indices into a matrix, or the arguments of a function if that is None, up to the closing bracket."""
        self._open("(")
        found: list[Any] = []
        while not self.take(")"):
            if found:
                self.expect(",")
            if indexed is None:
                found.append(self.expression())
                continue
            is_only_index = not found and _ONLY_INDEX.match(self.text, self.position)
            length = numbers(indexed).size if is_only_index else numbers(indexed).shape[min(len(found), 1)]
            self._lengths.append(length)
            found.append(np.ones((1, length), dtype=bool) if self.take(_ALL) else self.expression())
            self._lengths.pop()
        self._brackets.pop()
        return found

    def _after_blanks(self) -> int:
        blanks = _BLANKS.match(self.text, self.position)
        return blanks.end() if blanks else self.position

    def _blanks_separate(self) -> bool:
        """Whether blanks come next, in a matrix or cell array, where they can end an element."""
        return self._brackets[-1:] in (["["], ["{"]) and self._after_blanks() > self.position

    def _open(self, bracket: str) -> None:
        self._brackets.append(bracket)
        if len(self._brackets) > _DEEPEST:
            raise NotUnderstood("it is nested too deeply")

    def _unexpected(self) -> NotUnderstood:
        words = self.text[self.position : self.position + 200].split()
        return NotUnderstood(f"{words[0][:20]!r} is not expected" if words else "it is cut short")

    def _operator(self, pattern: re.Pattern[str]) -> str:
        """The operator that is next. `[1 - 2]` has one, but `[1 -2]` has two numbers."""
        start = self.position
        may_be_sign = self._blanks_separate()
        operator = self.take(pattern)
        if may_be_sign and operator in ("+", "-") and self._after_blanks() == self.position:
            self.position = start
            return ""
        return operator

    def _range(self, level: int) -> Any:
        first = self.expression(level + 1)
        if not self.take(_COLON):
            return first
        second = self.expression(level + 1)
        if not self.take(_COLON):
            return self._arithmetic.span(first, scalar(1.0), second)
        return self._arithmetic.span(first, second, self.expression(level + 1))

    def _signed(self, is_exponent: bool = False) -> Any:
        """A power with any signs before it. -2^2 is -4, and 2^3^2 is 64."""
        if sign := self.take(_SIGN):
            self._open(self._brackets[-1] if self._brackets else "")
            value = self._signed(is_exponent)
            self._brackets.pop()
            if sign in "~!":
                return self._arithmetic.combine("==", value, scalar(0.0))
            return self._arithmetic.combine("*", value, scalar(-1.0 if sign == "-" else 1.0))
        value = self._operand()
        while not is_exponent:
            if match := _TRANSPOSE.match(self.text, self.position):
                self.position = match.end()
                value = _transposed(value)
            elif operator := self.take(_POWER):
                value = self._arithmetic.combine(operator, value, self._signed(is_exponent=True))
            else:
                break
        return value

    def _operand(self) -> Any:
        if number := self.take(_NUMBER):
            return scalar(float(number.lower().replace("d", "e")))
        if text := self.take(_TEXT):
            return text[1:-1].replace(text[0] * 2, text[0])
        if name := self.take(NAME):
            return self._named(name)
        if self.take("["):
            return self._matrix()
        if self.take("{"):
            return self._rows("{", "}")[0]
        self.expect("(")
        self._open("(")
        value = self.expression()
        self.expect(")")
        self._brackets.pop()
        return value

    def _opens_index(self) -> bool:
        return not self._blanks_separate() and bool(self.take("("))

    def _named(self, name: str) -> Any:
        """A variable with its fields and indices, a constant, or a call."""
        if name in self._variables:
            value = self._variables[name]
            while field := _FIELD.match(self.text, self.position):
                name += field[0]
                if not isinstance(value, dict) or field[1] not in value:
                    raise NotUnderstood(f"there is no {name} yet")
                value = value[field[1]]
                self.position = field.end()
            return self._arithmetic.pick(value, self.subscripts(value)) if self._opens_index() else value
        if name == "end" and self._lengths:
            return scalar(float(self._lengths[-1]))
        if name in CONSTANTS:
            if self._opens_index():
                self.expect(")")
            return scalar(CONSTANTS[name])
        if name in FUNCTIONS:
            return self._arithmetic.call(name, self.subscripts(None) if self._opens_index() else [])
        raise _UnknownName(name)

    def _matrix(self) -> Any:
        """What stands between square brackets: numbers, or else rows of text."""
        rows, starts = self._rows("[", "]")
        if rows and all(isinstance(cell, str) for row in rows for cell in row):
            return [["".join(row)] for row in rows]
        widths = [len(row) if isinstance(row[0], float) else sum(numbers(c).shape[1] for c in row) for row in rows]
        for number, width in enumerate(widths):
            if width != widths[0] and width and widths[0] and not self.ragged:
                error = NotUnderstood(f"row {number + 1} of {self.target} has {width} columns, and row 1 {widths[0]}")
                error.position = starts[number]
                raise error
        self._arithmetic.spend(len(rows), max(widths, default=0))
        if all(isinstance(row[0], float) for row in rows) and len(set(widths)) == 1:
            return np.array(rows)
        blocks = [np.array([row]) if isinstance(row[0], float) else self._arithmetic.join(row, 1) for row in rows]
        if self.ragged:
            self._arithmetic.spend(sum(map(len, blocks)), max(widths, default=0))
            blocks = [np.pad(block, [(0, 0), (0, max(widths) - block.shape[1])]) for block in blocks]
        return self._arithmetic.join(blocks, 0)

    def _rows(self, bracket: str, closer: str) -> tuple[list[list[Any]], list[int]]:
        """The elements up to the closing bracket, and where each row starts. A row of plain numbers holds floats."""
        self._open(bracket)
        rows: list[list[Any]] = []
        starts = []
        self.take(_ROW_BREAKS)
        while not self.take(closer):
            starts.append(self.position)
            try:
                rows.append((bracket == "[" and self._plain_row()) or self._row(closer))
            except _UnknownName as error:
                where = f"row {len(rows) + 1} of {self.target}"
                raise NotUnderstood(f"{where} holds {error.name!r}, which is not a number") from None
            self.take(_ROW_BREAKS)
        self._brackets.pop()
        return rows, starts

    def _plain_row(self) -> list[float]:
        """The quick way for nearly all of a case. Empty if the row holds anything but numbers."""
        match = _PLAIN_ROW.match(self.text, self.position)
        try:
            row = list(map(float, match[0].replace(",", " ").split())) if match else []
        except ValueError:
            return []
        if match and row:
            self.position = match.end()
        return row

    def _row(self, closer: str) -> list[Any]:
        row = [self.expression()]
        while True:
            is_separated = bool(self.take(",")) or self._blanks_separate()
            if self.text.startswith((closer, ";", "\n"), self._after_blanks()):
                return row
            if not is_separated:
                raise self._unexpected()
            row.append(self.expression())


class _UnknownName(NotUnderstood):
    """A word that is no variable, and none of the functions that are read."""

    def __init__(self, name: str) -> None:
        super().__init__(f"{name!r} is not known")
        self.name = name


def _transposed(value: Any) -> Any:
    if isinstance(value, list):
        return [list(column) for column in zip(*value, strict=False)]
    numbers(value)
    return value.T
