"""Checked arrays out of one of a net's tables."""

import math
from copy import copy

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import span
from ppdispatch.arrays import Bools, Floats, Ints, Labels
from ppdispatch.errors import InputError, listing
from ppdispatch.schema import Column, flag_default


def _interval_columns(variable: str, tables: tuple[str, ...], what: str) -> tuple[Column, ...]:
    return (
        Column(f"{variable}_lower", tables, f"Lower end of an interval on {what}"),
        Column(f"{variable}_upper", tables, f"Upper end of an interval on {what}"),
        Column(f"{variable}_degree", tables, f"Probability degree of an interval on {what}", low=0, high=1),
    )


# By the variable that they are on.
INTERVALS = {
    "factor": _interval_columns("factor", ("load",), "a factor on P and Q"),
    "min_p_mw": _interval_columns("min_p_mw", ("gen", "sgen"), "`min_p_mw`"),
    "max_p_mw": _interval_columns("max_p_mw", ("gen", "sgen"), "`max_p_mw`"),
}


class Table:
    """Reads columns, and names table, index and column in its errors. Rows out of service are not checked."""

    def __init__(self, net: pandapowerNet, et: str) -> None:
        self.et = et
        self.frame: pd.DataFrame = net[et]
        self.index: Ints = self.frame.index.to_numpy()
        if len(self) and not self.frame.index.is_unique:
            twice = self.frame.index[self.frame.index.duplicated()]
            raise InputError(f"net.{et} has the index {listing(twice)} twice; give each row its own.")
        self.in_service = self.flags("in_service")

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    def checking(self, rows: Bools) -> "Table":
        """The same table, in which only these rows are checked."""
        table = copy(self)
        table.in_service = self.in_service & rows
        return table

    def numbers(
        self,
        column: str,
        default: Floats | float | None = None,
        low: float = -math.inf,
        high: float = math.inf,
        above: bool = False,
        below: bool = False,
    ) -> Floats:
        """A column of numbers. Without a default, every cell must hold a finite one."""
        if column in self:
            try:
                values = self.frame[column].to_numpy(dtype=float, na_value=np.nan, copy=True)
            except (TypeError, ValueError):
                values = pd.to_numeric(self.frame[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
                self.refuse(np.isnan(values) & self.frame[column].notna().to_numpy(), f"{column} must be a number")
        else:
            values = np.full(len(self), np.nan)
        if default is None:
            self.refuse(~np.isfinite(values), f"{column} is NaN or infinite; give it a number")
        if low > -math.inf or high < math.inf:
            outside = (values < low) | (values > high) | (above & (values == low)) | (below & (values == high))
            self.refuse(outside, f"{column} must be {span(low, high, above, below)}")
        return values if default is None else np.where(np.isnan(values), default, values)

    def read(self, column: Column, otherwise: Floats | float | None = None) -> Floats:
        """One of the columns of numbers that ppdispatch adds, with its range. `otherwise` replaces its default."""
        default = column.default if otherwise is None else otherwise
        return self.numbers(column.name, default, column.low, column.high, column.above, column.below)

    def limits(self, lower: str, upper: str, where: Bools | bool = True) -> tuple[Floats, Floats]:
        """A pair of limit columns, which must be in order `where` they count. An empty cell is no limit."""
        low = self._limit(lower, -math.inf)
        high = self._limit(upper, math.inf)
        self.refuse((low > high) & where, f"{lower} is above {upper}; swap them or mend one")
        return low, high

    def limits_of_rows(self, lower: str, upper: str, rows: Ints) -> tuple[Floats, Floats]:
        """The same for some rows."""
        counts = np.zeros(len(self), dtype=bool)
        counts[rows] = True
        low, high = self.limits(lower, upper, counts)
        return low[rows], high[rows]

    def _limit(self, column: str, no_limit: float) -> Floats:
        """The value that an interval picks takes the place of the column's own."""
        stated = self.numbers(column, no_limit)
        if column not in INTERVALS:
            return stated
        picked = self.interval(column)
        return np.where(np.isnan(picked), stated, picked)

    def interval(self, variable: str) -> Floats:
        """The value that an interval's probability degree picks (Hua et al. 2018, eq. 16); NaN where there is none."""
        if f"{variable}_degree" not in self:
            return np.full(len(self), np.nan)
        lower, upper, degree = (self.read(column) for column in INTERVALS[variable])
        self.refuse(lower > upper, f"{variable}_lower is above {variable}_upper; swap them")
        self.refuse(
            np.isnan(lower + upper) != np.isnan(degree), f"an interval on {variable} needs both ends and a degree"
        )
        return lower + (upper - lower) * (degree if variable == "min_p_mw" else 1 - degree)

    def flags(self, column: str) -> Bools:
        """A column of True and False; an empty cell is the default."""
        default = flag_default(self.et, column)
        if column not in self:
            return np.full(len(self), default)
        values = self.frame[column].to_numpy()
        if values.dtype == bool:
            return values
        values = np.where(pd.isna(values), default, values)
        odd = [value not in (True, False) for value in values]
        if any(odd):
            raise InputError(f"{self.et} {listing(self.index[odd])}: {column} must be True or False.")
        return values.astype(bool)

    def words(self, column: str) -> Labels:
        """A column of text; an empty cell is an empty string."""
        if column not in self:
            return np.full(len(self), "", dtype=object)
        values = self.frame[column].to_numpy(dtype=object)
        return np.where(pd.isna(values), "", values)

    def positions(self, column: str, other: "Table", where: Bools | bool = True) -> Ints:
        """The rows of another table that a column points at."""
        if len(self) and column not in self:
            raise InputError(f"net.{self.et} has no column {column!r}; add it.")
        rows = other.frame.index.get_indexer(self.frame[column].to_numpy()) if len(self) else np.empty(0, np.int64)
        lost = (rows < 0) & where
        if lost.any():
            raise InputError(
                f"{self.et} {listing(self.index[lost])}: {column} is {listing(self.frame[column].to_numpy()[lost])}, "
                f"which is not in net.{other.et}; point it at one that is, or drop the row."
            )
        return rows

    def refuse(self, wrong: Bools, fault: str) -> None:
        """Raise an `InputError` if any row in service is wrong."""
        wrong = wrong & self.in_service
        if wrong.any():
            raise InputError(f"{self.et} {listing(self.index[wrong])}: {fault}.")


class Tables(dict[str, Table]):
    """A net's tables, each wrapped when it is first asked for."""

    def __init__(self, net: pandapowerNet) -> None:
        self.net = net

    def __missing__(self, et: str) -> Table:
        self[et] = Table(self.net, et)
        return self[et]
