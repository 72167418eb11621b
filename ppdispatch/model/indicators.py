"""Indicators: binaries without which other variables are zero, such as whether a unit is on.

They differ from a program's other integers in that they are seldom whole in its relaxation, and are searched first.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Ints


class Governed(NamedTuple):
    """lower * indicator <= variable <= upper * indicator. All are entries of `z` of one shape; the bounds are data."""

    variable: Ints
    indicator: Ints
    lower: Ints
    upper: Ints


def _nothing() -> Ints:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class Indicators:
    """A program's indicators, and what a solver may make of them."""

    entries: Ints = field(default_factory=_nothing)  # (steps, chains): along a chain, a value tends to persist
    implied: Ints = field(default_factory=_nothing)  # entries that are whole wherever the indicators are
    rows: Ints = field(default_factory=_nothing)  # linear ones, which may be mere bounds once the indicators are fixed
    cuts: Ints = field(default_factory=_nothing)  # those of the rows that only repeat what others imply
    links: Ints = field(default_factory=_nothing)  # those without which the implied entries can all be zero
    governed: Governed = field(default_factory=lambda: Governed(*(_nothing() for _ in Governed._fields)))

    def with_rows(self, rows: Ints) -> "Indicators":
        return replace(self, rows=np.append(self.rows, rows))

    def with_cuts(self, rows: Ints) -> "Indicators":
        return replace(self.with_rows(rows), cuts=np.append(self.cuts, rows))

    def with_links(self, rows: Ints) -> "Indicators":
        return replace(self.with_rows(rows), links=np.append(self.links, rows))

    def governing(self, more: Governed) -> "Indicators":
        return replace(self, governed=Governed(*map(np.append, self.governed, np.broadcast_arrays(*more))))
