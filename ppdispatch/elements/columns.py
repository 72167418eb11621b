"""All columns that ppdispatch adds to pandapower's tables, and how they are checked and written.

Each is declared in the file that reads it.
"""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import number, whole
from ppdispatch.components.listing import COMPONENTS
from ppdispatch.errors import InputError
from ppdispatch.grid.controls import CURTAILED, PARTICIPATION
from ppdispatch.grid.limits import MAX_ANGLE, MIN_ANGLE
from ppdispatch.grid.network import CHARGING
from ppdispatch.grid.table import INTERVALS, Table
from ppdispatch.grid.units import PREVIOUS_P_MW
from ppdispatch.profiles.power_curves import PLANT_COLUMNS
from ppdispatch.schema import FIRST_FORMAT, mark_format
from ppdispatch.uncertainty.definitions import FORCED_OUTAGE_RATE, UNCERTAINTY

COLUMNS = {
    column.name: column
    for column in (
        *(column for component in COMPONENTS for column in component.columns),
        *(column for interval in INTERVALS.values() for column in interval),
        *PLANT_COLUMNS,
        *CHARGING,
        MIN_ANGLE,
        MAX_ANGLE,
        PARTICIPATION,
        CURTAILED,
        PREVIOUS_P_MW,
        UNCERTAINTY,
        FORCED_OUTAGE_RATE,
    )
}


def checked(**values: float | None) -> dict[str, Any]:
    """Arguments named as our columns, each checked against its column's range. None is left out."""
    given = [(COLUMNS[name], value) for name, value in values.items() if value is not None]
    return {
        column.name: number(column.name, value, column.low, column.high, above=column.above, below=column.below)
        for column, value in given
    }


def as_they_would_be(net: pandapowerNet, et: str, elements: list[int], values: dict[str, Any]) -> Table:
    """Some elements with other values, so that they can be checked before the net changes."""
    return Table({et: net[et].loc[elements].assign(**values, in_service=True)}, et)


def write(net: pandapowerNet, et: str, elements: list[int], values: dict[str, Any]) -> None:
    """Set columns of some elements, leaving the others' cells empty."""
    table = net[et]
    for name, value in values.items():
        plain = isinstance(value, str | bool)
        if name not in table:
            table[name] = pd.Series([None] * len(table), table.index, object) if plain else np.nan
        elif table[name].dtype.kind != "O" and table[name].dtype.kind != np.asarray(value).dtype.kind:
            table[name] = table[name].astype(object if plain else float)
        table.loc[elements, name] = value
    mark_format(net, max((COLUMNS[name].format for name in values if name in COLUMNS), default=FIRST_FORMAT))


def free_index(net: pandapowerNet, et: str, index: int | None = None) -> int:
    """The index for a new element: the one asked for, or the next. No old cost may be waiting for it."""
    if index is None:
        index = net[et].index.max() + 1 if len(net[et]) else 0
    index = whole("index", index, 0)
    if index in net[et].index:
        raise InputError(f"{et} {index} exists already; choose another index.")
    for table in ("poly_cost", "pwl_cost"):
        if ((net[table].et == et) & (net[table].element == index)).any():
            raise InputError(f"net.{table} still has a row for {et} {index}, which is gone; drop that row first.")
    return index


def create(net: pandapowerNet, et: str, *arguments: Any, **keywords: Any) -> int:
    """`pp.create_<et>`, which casts whole columns, and so would turn the empty flags of other rows into True."""
    before = net[et].copy()
    index = getattr(pp, f"create_{et}")(net, *arguments, **keywords)
    table = net[et]
    for name, old in before.items():
        now = table[name].loc[before.index]
        if now.dtype != old.dtype and (now.isna() != old.isna()).any():
            table[name] = pd.Series([*old, table.at[index, name]], [*before.index, index], dtype=object)
    return int(index)


def append(net: pandapowerNet, name: str, row: dict[str, Any], needed_format: int = FIRST_FORMAT) -> None:
    """Add a row to one of our tables of shared definitions."""
    new = pd.DataFrame([row])
    net[name] = pd.concat([net[name], new], ignore_index=True) if len(net.get(name, ())) else new
    mark_format(net, needed_format)
