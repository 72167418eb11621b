"""A net from the workbook that `pp.to_excel` wrote, after people have edited it.

pandapower casts each column whole, so that "no" and an empty cell both become True. Here each cell is read first.
"""

import math
import re
from collections.abc import Callable
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.io_utils import from_dict_of_dfs

from ppdispatch.elements.columns import COLUMNS
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.files import FilePath, most_cells
from ppdispatch.profiles.reading.values import number_from
from ppdispatch.schema import FLAGS, flag_default, segments_from_text
from ppdispatch.sheets import Share, Workbook

_EMPTY = {"", "nan", "NaN", "null", "None", "<NA>"}  # as pandas and JSON write nothing
_NO_VALUE = "the formula has no saved value, so open the workbook in a spreadsheet and save it"
_NO_NUMBER = {"na", "n/a", "-"}
_WORDS = {
    **dict.fromkeys(
        ("true", "yes", "y", "on", "1", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "sí", "si"), True
    ),
    **dict.fromkeys(("false", "no", "n", "off", "0", "falsch", "nein", "faux", "non", "falso", "nee"), False),
}
# Ours, that hold no numbers.
_TEXT_COLUMNS = (
    "connection",
    "vpp",
    "uncertainty",
    "pv_module",
    "wear_weights",
    "cold_start_costs",
    "prohibited_zones_mw",
)
_LIMIT = re.compile(r"(?:min|max)_(?:p_mw|q_\w*mvar|vm_pu|e_mwh|loading_percent)")  # pandapower adds these on request
_WHOLE = re.compile(r"(?:\w+_)?bus|element|parallel|id_\w+")


def read_spreadsheet(path: FilePath, content: bytes, limit_mb: float) -> pandapowerNet:
    """The net in a workbook that has this content."""
    net = pp.create_empty_network()
    tables = _sheets(Workbook(content, limit_mb, as_shown=True), net, limit_mb)
    if "bus" not in tables:
        raise InputError("it has no sheet 'bus', so it is no net that pp.to_excel wrote.")
    if "parameter" in tables.get("parameters", ()):  # as pandapower 1 wrote it
        return pp.from_excel(path)
    stated = tables.pop("dtypes", pd.DataFrame(columns=["element", "column", "dtype"]))
    dtypes = {(et, column): str(dtype) for et, column, dtype in stated[["element", "column", "dtype"]].to_numpy()}
    _warn_of_lost_sheets(tables, dtypes)

    for et, table in tables.items():
        usual = dict(net[et].dtypes.astype(str)) if isinstance(net.get(et), pd.DataFrame) else {}
        saved = {column: dtype for (other, column), dtype in dtypes.items() if other == et}
        tables[et] = _typed(table, et, usual | saved, is_known=et in net or et == "parameters")
    from_dict_of_dfs(tables, net)
    for (et, column), dtype in dtypes.items():
        if dtype == "object" and column in net.get(et, ()):
            net[et][column] = net[et][column].astype(object).where(net[et][column].notna(), None)
    pp.convert_format(net)
    return net


def _sheets(book: Workbook, net: pandapowerNet, limit_mb: float) -> dict[str, pd.DataFrame]:
    """By table. "Load" is that of the loads, unless there is a sheet "load" too."""
    tables: dict[str, pd.DataFrame] = {}
    for name in book.names:
        plain = name.strip().lower()
        key = plain if isinstance(net.get(plain), pd.DataFrame) and plain not in (*book.names, *tables) else name
        tables[key] = _sheet(book, name, limit_mb, is_of_elements=isinstance(net.get(key), pd.DataFrame))
    return tables


def _warn_of_lost_sheets(tables: dict[str, pd.DataFrame], dtypes: dict[tuple[str, str], str]) -> None:
    """The sheet `dtypes` still lists those that were saved."""
    if lost := [et for et in dict.fromkeys(et for et, _ in dtypes) if et not in tables]:
        warn(f"The workbook was saved with the sheet {listing(map(repr, lost))}, which is gone; it is taken as empty.")
    if "parameters" not in tables:
        warn("The workbook has no sheet 'parameters', so the net has 50 Hz and the default settings.")


def _typed(cells: pd.DataFrame, et: str, dtypes: dict[str, str], is_known: bool) -> pd.DataFrame:
    """A sheet's values. A header may differ in its capitals, and a deleted column of flags is an empty one."""
    lacking = {str(column).lower(): column for column in dtypes if column not in cells}
    cells = cells.rename(columns=lambda name: lacking.pop(str(name).lower(), name))
    cells = cells.assign(**{name: None for name in lacking.values() if name in ("in_service", "closed", "slack")})
    values = {name: _column(cells[name], et, name, dtypes.get(name), is_known) for name in cells}
    return pd.DataFrame(values, cells.index).reset_index(level="row", drop=True)


def _sheet(book: Workbook, name: str, limit_mb: float, is_of_elements: bool) -> pd.DataFrame:
    """The cells as they are, by the index in the first column and the row's number. An empty one is None."""
    rows = {}
    width = 1
    most = most_cells(limit_mb)
    for number, row in enumerate(book.rows(name), 1):
        cells = [_plain(cell) for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            rows[number] = cells
            width = max(width, len(cells))
        if width * len(rows) > most:
            raise InputError(f"the sheet {name!r} has over {most:,.0f} cells; raise max_size_mb=.")
    header = rows.pop(min(rows)) if rows else []
    header += [None] * (width - len(header))
    names = [cell.strip() if isinstance(cell, str) else cell for cell in header[1:]]
    names = [f"Unnamed: {at}" if cell is None else cell for at, cell in enumerate(names, 1)]
    if len(set(names)) < len(names):
        twice = next(cell for cell in names if names.count(cell) > 1)
        raise InputError(f"the sheet {name!r} has the column {twice!r} twice; rename or delete one.")
    for number, cells in rows.items() if is_of_elements else ():
        if isinstance(cells[0], str) and cells[0].strip().isdecimal():
            cells[0] = int(cells[0])
        if type(cells[0]) is not int:
            raise InputError(f"sheet {name!r}, cell A{number}: each row needs a whole number there, as its index.")
    index = pd.MultiIndex.from_arrays([[cells[0] for cells in rows.values()], list(rows)], names=[None, "row"])
    filled = [cells[1:] + [None] * (width - len(cells)) for cells in rows.values()]
    return pd.DataFrame(filled, index, names, dtype=object)


def _plain(cell: Any) -> Any:
    """None for an empty cell, and an int for a whole number."""
    if isinstance(cell, str) and cell.strip() in _EMPTY:
        return None
    return int(cell) if type(cell) is float and cell.is_integer() and abs(cell) < 2**53 else cell


def _column(cells: pd.Series, et: str, name: Any, dtype: str | None, is_known: bool) -> pd.Series:
    """The values of a column, whose kind its type shows or else its name. Only pandapower's tables are `known`."""
    kind = pd.api.types.pandas_dtype(dtype).kind if dtype else "O"
    is_ours = is_known and isinstance(name, str)
    if kind == "b" or (is_ours and name in FLAGS):
        flags = _read_each(cells, et, name, _flag)
        return flags.where(flags.notna(), flag_default(et, name)).astype(bool) if kind == "b" else _bools_if_full(flags)
    is_quantity = is_ours and name not in _TEXT_COLUMNS and (name in COLUMNS or bool(_LIMIT.fullmatch(name)))
    if kind in "iuf" or is_quantity:
        if "percent" in str(name):
            cells = _read_each(cells, et, name, lambda cell: round(100 * cell, 12) if type(cell) is Share else cell)
        is_index = is_ours and kind in "iu" and _WHOLE.fullmatch(name)
        numbers = _read_each(cells, et, name, _index if is_index else _number).astype(float)
        return numbers.astype(dtype) if kind in "iuf" and _fits(numbers, str(dtype)) else numbers
    if (et, name) == ("pwl_cost", "points"):
        return _read_each(cells, et, name, _segments)
    return cells.where(cells.notna(), math.nan).infer_objects() if dtype != "object" else cells


def _fits(numbers: pd.Series, dtype: str) -> bool:
    """Whether the type holds them all. A limit that was saved as 100 may have become 87.5."""
    try:
        return numbers.astype(dtype).astype(float).equals(numbers)
    except (TypeError, ValueError):
        return False


def _bools_if_full(flags: pd.Series) -> pd.Series:
    return flags if flags.isna().any() else flags.astype(bool)


def _read_each(cells: pd.Series, et: str, name: Any, read: Callable[[Any], Any]) -> pd.Series:
    """`read` of each cell that is not empty. Its `ValueError` says what the cell should hold."""
    values = []
    for (index, row), cell in cells.items():
        try:
            values.append(None if cell is None else read(cell))
        except ValueError as error:
            mend = _NO_VALUE if str(cell).startswith("=") else error
            raise InputError(f"sheet {et!r}, row {row}: {name} of {et} {index} is {str(cell)!r}; {mend}.") from None
    return pd.Series(values, cells.index, dtype=object)


def _flag(cell: Any) -> bool:
    word = str(cell).strip().lower()
    if word not in _WORDS:
        raise ValueError("write TRUE or FALSE")
    return _WORDS[word]


def _number(cell: Any) -> float:
    if type(cell) in (int, float, Share):
        return float(cell)
    if not isinstance(cell, str):
        raise ValueError("it must be a number, but the spreadsheet has made it a date or a flag")
    return math.nan if cell.strip().lower() in _NO_NUMBER else number_from(cell)


def _index(cell: Any) -> float:
    number = _number(cell)
    if not number.is_integer() or not 0 <= number < 2**32:
        raise ValueError("it must be a whole number from 0 up")
    return number


def _segments(cell: Any) -> list[list[float]]:
    return segments_from_text(str(cell))
