"""From a table of cells to its times, values and zone."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ppdispatch.profiles.reading.grid import Grid
from ppdispatch.profiles.reading.layout import Layout, table_rows
from ppdispatch.profiles.reading.records import Records, Request
from ppdispatch.profiles.reading.row_times import read_times
from ppdispatch.profiles.reading.step_ends import named_end
from ppdispatch.profiles.reading.time_columns import TimeColumns
from ppdispatch.profiles.reading.title_zones import zones_in_title
from ppdispatch.profiles.reading.values import distinct, read_values
from ppdispatch.profiles.zones import Zone, named_zones, zones_within_words


def read_table(grid: Grid, layout: Layout, request: Request) -> Records:
    """The records of a table whose layout is known."""
    grid = table_rows(grid, layout, request.notes)
    names = layout.names + [""] * (grid.cells.shape[1] - len(layout.names))
    time = _best_time(layout.time, names, request)
    header = " ".join(layout.header[column] for column in time.start)
    times = read_times(grid, time, names, header, request)
    zones = named_zones(header)
    if not zones and request.file_tz is None and np.isnan(times.offsets).all():
        zones = _inferred_zones(header, layout.title, request)

    grid, names, left_out = _without_time(grid, names, time, request)
    values, texts = read_values(grid, names, request.marks)
    is_text = np.isin(names, texts)
    return Records(
        values,
        times,
        grid.lines,
        labels=pd.DataFrame(grid.cells[:, is_text], columns=np.array(names, dtype=object)[is_text], dtype=object),
        left_out=left_out + texts,
        zones=zones,
        ends_because=named_end(header, layout.title),
        columns=names,
    )


def _best_time(time: TimeColumns, names: list[str], request: Request) -> TimeColumns:
    """A second column of times that names its zone is the safer one. If it holds ends, they must be allowed to move."""
    if time.zoned is None or not _may_infer_zone(request):
        return time
    if time.zoned in time.ends and request.stamps not in ("end", "infer"):
        return time
    request.inferred.append(f"the times are those of {names[time.zoned]!r}, which names its zone (file_tz=)")
    return replace(time, key=time.zoned)


def _without_time(
    grid: Grid, names: list[str], time: TimeColumns, request: Request
) -> tuple[Grid, list[str], list[str]]:
    """The other columns and their distinct names; and the name of a column of row numbers, which is left out."""
    used = [column for column, name in enumerate(names) if name or any(grid.cells[:, column])]
    columns = [column for column in used if column not in (*time.start, *time.ends)]
    left_out = []
    if columns[:1] == [0] and not names[0] and _counts_rows(grid.cells[:, 0]):
        columns.remove(0)
        left_out.append("column 1")
    typed = None if grid.typed is None else grid.typed[:, columns]
    grid = replace(grid, cells=grid.cells[:, columns], typed=typed)
    return grid, distinct([names[at] or f"column {at + 1}" for at in columns], request.notes), left_out


def _may_infer_zone(request: Request) -> bool:
    """A call with neither `tz` nor `stamps` gets naive stamps, which its program may go on to localise."""
    return request.file_tz is None and (request.tz is not None or request.stamps is not None)


def _inferred_zones(header: str, title: str, request: Request) -> list[Zone]:
    """What a word in the header of the time, or else the title, can mean by its zone."""
    zones = zones_within_words(header)
    source = f"the header {header!r}"
    if not zones:
        source = "the title"
        zones, words = zones_in_title(title, header, request.tz)
        if words and not zones:
            request.inferred.append(
                f"the title speaks of {' and '.join(words)}, but not plainly, so that is not used (file_tz=)"
            )
    if zones and not _may_infer_zone(request):
        request.inferred.append(f"{source} names {zones[0]}, but the stamps get no zone (tz= or stamps='infer')")
        return []
    if zones:
        request.inferred.append(f"the stamps are in {zones[0]}, as {source} says (file_tz=)")
    return zones


def _counts_rows(cells: np.ndarray) -> bool:
    """Whether these are the row numbers that pandas and R write."""
    return all(map(str.isdecimal, cells)) and bool((np.abs(np.diff(cells.astype(float))) == 1).all())
