"""From columns of text to numbers: decimal and thousands marks, missing values and text."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ppdispatch.errors import InputError, listing
from ppdispatch.profiles.reading.grid import Grid
from ppdispatch.profiles.reading.source import tidy

MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "–", "—", "?", ".", "..", "...", "*", "n/a", "n.a.", "n.a", "na", "nan", "-nan", "<na>"}
    | {"null", "none", "nil", "missing", "no data", "n/e", "n/v", "n.v.", "k.a.", "\\n"}
    | {"#n/a", "#na", "#nv", "#value!", "#wert!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"}
)
SENTINELS = (-999, -999.9, -999.99, -999.999, -7999, -9900, -9999, -9999.9, -9999.99, -99999, -99999.9, -999999)

_NEAR_SENTINEL = 0.8  # an export of -999 MW is real where the column's other values reach this share of it

_MONEY = r"(?: ?[€$£] ?)?"
_DIGITS = str.maketrans("23456789", "1" * 8)
_CLEAN = {
    mark: str.maketrans({**dict.fromkeys(" '’€$£)" + other), mark: ".", "(": "-", "–": "-"})
    for mark, other in (".,", ",.")
}


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    """Numbers with this decimal mark: grouped in threes or the Indian way, with a currency, and any usual minus."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+|[1-9][0-9]?(?:[{other}][0-9]{{2}})+[{other}][0-9]{{3}}"
    size = rf"{_MONEY}(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?{_MONEY}"
    return re.compile(rf"{_MONEY}[-+–]?{size}|\({size}\)|{size}-")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
# What a cell can be. EITHER is a number with both decimal marks, but not the same one.
_TEXT, _BLANK, _WHOLE, _POINT, _COMMA, _EITHER = range(6)


@dataclass(frozen=True)
class Marks:
    """What the caller has said of the numbers."""

    decimal: str | None
    words: frozenset[str]  # missing values, in lower case
    numbers: tuple[float, ...]  # missing values


def is_number(text: str) -> bool:
    return _kind(text) >= _WHOLE


def number_from(text: str) -> float:
    """One number with either decimal mark. A `ValueError` says what is wrong with it."""
    text = tidy(text).strip()
    kind = _kind(text)
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return float(text)
    if kind == _TEXT:
        raise ValueError("it must be a number")
    if kind == _EITHER and "," in text:
        raise ValueError("its comma may mark decimals or thousands, so enter it as a number")
    return float(_floats(np.array([text], dtype=object), "," if kind == _COMMA else ".")[0])


def read_values(grid: Grid, names: Sequence[str], marks: Marks) -> tuple[pd.DataFrame, list[str]]:
    """The numeric columns of `grid`, and the names of the others."""
    kinds, left_out = _numeric_columns(grid, names, marks)
    shown = set()
    for mark, code in ((".", _POINT), (",", _COMMA)):
        if any((kind == code).any() for kind in kinds.values()):
            shown.add(mark)
    values = np.full((len(grid.lines), len(kinds)), np.nan, order="F")
    for at, (column, kind) in enumerate(kinds.items()):
        mark = _decimal(grid, column, names[column], kind, marks.decimal, shown)
        to_parse = kind >= _WHOLE
        if grid.typed is not None:
            values[:, at] = grid.typed[:, column]
            to_parse &= np.isnan(values[:, at])
        values[to_parse, at] = _floats(grid.cells[to_parse, column], mark)
    return pd.DataFrame(values, columns=[names[column] for column in kinds]), left_out


def _numeric_columns(grid: Grid, names: Sequence[str], marks: Marks) -> tuple[dict[int, np.ndarray], list[str]]:
    """The kind of each cell, by numeric column; and the names of the columns that are empty or hold text."""
    kinds: dict[int, np.ndarray] = {}
    left_out = []
    for column, name in enumerate(names):
        cells = grid.cells[:, column]
        kind = _kinds(cells, marks.words)
        if grid.typed is not None:
            kind[~np.isnan(grid.typed[:, column])] = _WHOLE
        words = kind == _TEXT
        numbers = np.count_nonzero(kind >= _WHOLE)
        # One word that fills most of a column of numbers is a mark of an outage, not a label.
        holds_labels = words.sum() > numbers and (not numbers or len(set(cells[words])) > 1)
        if holds_labels or not any(cells):
            left_out.append(name)
        elif words.any():
            raise InputError(
                f"line {grid.lines[words][0]}: {cells[words][0]!r} in the numeric column {name!r} is not a number; "
                f"mend it, or give missing=[{cells[words][0]!r}] if it marks a missing value."
            )
        else:
            kinds[column] = kind
    return kinds, left_out


def blank_sentinels(values: pd.DataFrame, marks: Marks, lines: np.ndarray, notes: list[str]) -> pd.DataFrame:
    """`values` with NaN for the numbers that stand for a missing one."""
    table = values.to_numpy(dtype=float, copy=True)
    for name, column in zip(values.columns, table.T, strict=True):
        infinite = np.isinf(column)
        if infinite.any():
            raise InputError(f"line {lines[infinite][0]}: the value of {name!r} is infinite.")
        column[np.isin(column, marks.numbers)] = np.nan
        marked = np.isin(column, SENTINELS)
        lowest_other = np.nanmin(column[~marked], initial=0)
        real = marked & (_NEAR_SENTINEL * column >= lowest_other)
        column[marked & ~real] = np.nan
        if real.any():
            value = column[real][0]
            notes.append(
                f"line {lines[real][0]}: {value:.9g} in {name!r} is kept as a value, since others in the column are "
                f"as low; give missing=[{value:.9g}] if it marks a missing one."
            )
    return pd.DataFrame(table, columns=values.columns)


def distinct(names: Sequence[str], notes: list[str]) -> list[str]:
    """The names, with a number on each repeat."""
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    repeats = [repr(new) for old, new in zip(names, result, strict=True) if old != new]
    if repeats:
        notes.append(f"columns share a name; the later ones are called {listing(repeats)}.")
    return result


def _kind(text: str) -> int:
    """Whether a cell is text or a number and, if a number, which decimal mark it shows."""
    point = _NUMBER["."].fullmatch(text)
    comma = _NUMBER[","].fullmatch(text)
    if point and comma:
        return _EITHER if "." in text or "," in text else _WHOLE
    if point:
        return _POINT
    return _COMMA if comma else _TEXT


def _kinds(cells: np.ndarray, missing: frozenset[str]) -> np.ndarray:
    """The kind of each cell of a column. A word for a missing value is blank."""
    # The digits do not matter here, and without them a long column has few distinct cells.
    masked = "\n".join(cells).translate(_DIGITS).split("\n")
    codes, shapes = pd.factorize(np.fromiter(masked, object, len(cells)))
    kinds = np.array([_kind(shape) for shape in shapes], dtype=np.int8)[codes]
    # A mark such as "9999" or "9.999" is compared as it is written, too.
    rows = np.arange(len(cells)) if any(map(is_number, missing)) else np.flatnonzero(kinds == _TEXT)
    is_missing = [cell.lower() in missing for cell in cells[rows]]
    kinds[rows[is_missing]] = _BLANK
    return kinds


def _decimal(grid: Grid, column: int, name: str, kind: np.ndarray, given: str | None, shown: set[str]) -> str:
    """The column's decimal mark: the caller's, the one that the column shows, or the one that the file shows."""
    cells = grid.cells[:, column]

    def first(code: int) -> str:
        row = np.argmax(kind == code)
        return f"line {grid.lines[row]}: {cells[row]!r} in {name!r}"

    point = (kind == _POINT).any()
    comma = (kind == _COMMA).any()
    either = (kind == _EITHER).any()
    if (given == "." and comma) or (given == "," and point):
        raise InputError(f"{first(_COMMA if given == '.' else _POINT)} does not fit decimal={given!r}.")
    if point and comma:
        raise InputError(f"{first(_POINT)} has a decimal point, but {first(_COMMA)} has a decimal comma; mend one.")
    if given:
        return given
    if comma:
        return ","
    if point or not either:
        return "."
    if len(shown) == 1:
        return next(iter(shown))
    if grid.separator == "," and not any("," in cell for cell in cells):
        return "."
    raise InputError(f"{first(_EITHER)} may have a decimal or a thousands mark; give decimal='.' or decimal=','.")


def _floats(cells: np.ndarray, mark: str) -> np.ndarray:
    text = "\n".join(cells).translate(_CLEAN[mark]) + "\n"
    if "-\n" in text:
        text = re.sub(r"(?m)^(.+)-$", r"-\1", text)  # SAP puts the sign last
    return np.fromiter(map(float, text.split()), float, len(cells))
