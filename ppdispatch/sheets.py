"""The cells of an `.xlsx` workbook, within the limits on size.

calamine reads a sheet several times faster than openpyxl, but makes room for the whole rectangle of its cells, with a
copy of each text. So it gets only the workbooks for which that is known to be small.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ppdispatch.errors import InputError
from ppdispatch.files import MB, check_archive, most_cells

_COLUMN = re.compile(rb'r="([A-Z]+)')
_CELL_TAGS = (b"<c ", b"<c>", b":c ", b":c>")
_HIDDEN_FROM_CALAMINE = re.compile(rb't="e"|</f>|numFmtId="(?:9|10)"|formatCode="[^"]*%')  # errors, formulas, percent
_LAST_ROW = 1_048_576  # that Excel has
_SMALL_RECTANGLE = 1_000_000  # cells; beyond that, one for each byte of the sheet's text
_TEXT_COPIES = 5  # what the copies of shared texts may take, in multiples of the limit on size


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


class Share(float):
    """The number in a cell that shows it in percent: 0.8, where 80 % was typed."""


class Workbook:
    """The worksheets by `names`.

    With `as_shown`, a cell in percent is a `Share`; and an error such as #REF!, or a formula that was never worked out,
    is its text and not an empty cell.
    """

    def __init__(self, content: bytes, limit_mb: float, as_shown: bool = False) -> None:
        self._book: Any
        self._formulas: Any = None
        self._most_cells = most_cells(limit_mb)
        self._loaded: dict[str, Any] = {}
        with _refusing_damage(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_archive(archive, limit_mb)
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError("it is a zip archive but no .xlsx workbook; unpack it, or save it as .xlsx or CSV.")
            self.is_fast = _suits_calamine(archive, limit_mb, as_shown)
            if self.is_fast:
                from python_calamine import CalamineWorkbook, SheetTypeEnum

                self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
                self.names = [each.name for each in self._book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
            else:
                self._book = _with_openpyxl(content, values=True)
                self._formulas = _with_openpyxl(content, values=False) if as_shown else None
                self.names = [each.title for each in self._book.worksheets]
        if not self.names:
            raise InputError("the workbook has no sheet of cells.")

    def rows(self, name: str, count: int | None = None) -> Iterator[Sequence[Any]]:
        """All rows from the first, or so many. An empty cell is None or "", and a date may lack its midnight."""
        with _refusing_damage():
            if not self.is_fast:
                yield from self._within_limits(islice(self._slow_rows(name), count), name)
                return
            if name not in self._loaded:
                self._loaded = {name: self._book.get_sheet_by_name(name)}
            sheet = self._loaded[name]
            if sheet.start is not None:
                margin = [""] * sheet.start[1]
                yield from (margin + row for row in islice(sheet.iter_rows(), count))

    def _slow_rows(self, name: str) -> Iterator[Sequence[Any]]:
        if self._formulas is None:
            return self._book[name].iter_rows(values_only=True)
        pairs = zip(self._book[name].iter_rows(), self._formulas[name].iter_rows(values_only=True), strict=True)
        return (list(map(_as_shown, cells, formulas)) for cells, formulas in pairs)

    def _within_limits(self, rows: Iterator[Sequence[Any]], name: str) -> Iterator[Sequence[Any]]:
        """openpyxl makes up all the empty cells before one that states a far place."""
        cells = 0
        for number, row in enumerate(rows, 1):
            cells += len(row)
            if number > _LAST_ROW or cells > self._most_cells:
                raise InputError(
                    f"by row {number}, the sheet {name!r} is past Excel's limits or those of max_size_mb=."
                )
            yield row


def _with_openpyxl(content: bytes, values: bool) -> Any:
    """The workbook with the saved values of its formulas, or else with their text."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # many programs write a wrong extent
    return book


def _as_shown(cell: Any, formula: Any) -> Any:
    if cell.value is None:
        return formula if cell.data_type == "n" else None  # a formula may also have given an empty text
    is_share = type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
    return Share(cell.value) if is_share else cell.value


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which hold no values
            yield
    except (InputError, KeyboardInterrupt, GeneratorExit, SystemExit):
        raise
    except BaseException as error:  # Rust's panic is no Exception
        raise InputError(f"it is a damaged workbook ({type(error).__name__}: {error}).") from error


def _suits_calamine(archive: zipfile.ZipFile, limit_mb: float, as_shown: bool) -> bool:
    longest_text = 0
    shared_cells = 0
    for member in archive.infolist():
        xml = archive.read(member)
        if as_shown and _HIDDEN_FROM_CALAMINE.search(xml):
            return False
        if b"sheetData" in xml:
            if not _is_compact(xml, limit_mb):
                return False
            shared_cells += xml.count(b'"s"') + xml.count(b"'s'")
        if b"si>" in xml:
            longest_text = max(longest_text, *map(len, xml.split(b"si>")[1:]))
            declared = re.search(rb"uniqueCount\W+(\d{1,30})", xml)
            if declared and int(declared[1]) > len(xml):
                return False
    return longest_text * shared_cells <= _TEXT_COPIES * limit_mb * MB


def _is_compact(xml: bytes, limit_mb: float) -> bool:
    """Whether every cell of a sheet states its place in the usual way, and all lie within a small rectangle."""
    columns = _COLUMN.findall(xml)
    if len(columns) < sum(map(xml.count, _CELL_TAGS)):
        return False
    last = max(set(columns), key=lambda letters: (len(letters), letters), default=b"A")
    if len(last) > 3:
        return False
    width = sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(last)))
    most_rows = int(min(max(len(xml), _SMALL_RECTANGLE), most_cells(limit_mb))) // width
    digits = len(str(most_rows)) - 1
    unusual_place = rb'r(?<=\sr)(?:\s+=|=(?!"[A-Z]{0,3}[0-9]{1,%d}"))' % digits
    return not re.search(unusual_place, xml)
