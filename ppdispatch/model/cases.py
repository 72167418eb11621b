"""Many programs of one shape, which differ only in the bounds of some entries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ppdispatch.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Cases:
    """Overrides of a program's bounds: for each case, a row of bounds on the entries `index` of `z`."""

    index: Ints
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, rows: Any) -> "Cases":
        return Cases(self.index, self.lower[rows], self.upper[rows])

    def __or__(self, other: "Cases") -> "Cases":
        """Both sets of bounds, row by row. A single row serves all, and the second set overrides the first."""
        if not len(other.index):
            return self
        kept = ~np.isin(self.index, other.index)
        first = self if kept.all() else Cases(self.index[kept], self.lower[:, kept], self.upper[:, kept])
        return Cases.side_by_side([first, other])

    def columns(self, entries: Ints) -> Ints:
        """Where these entries of `z` stand in `index`."""
        order = np.argsort(self.index)
        return order[np.searchsorted(self.index, entries, sorter=order)]

    @property
    def is_empty(self) -> Bools:
        """By case: whether some of its bounds cross, so that no point keeps them."""
        return np.asarray((self.lower > self.upper).any(axis=1))

    def clip(self, z: Floats) -> None:
        """Move each row of `z` within its case's bounds."""
        for row, lower, upper in zip(z, self.lower, self.upper, strict=True):  # a row stays in the processor's cache
            row[self.index] = np.minimum(np.maximum(row[self.index], lower), upper)

    @staticmethod
    def side_by_side(parts: "Sequence[Cases]") -> "Cases":
        """Bounds on different entries, row by row. A single row serves all."""
        parts = [part for part in parts if len(part.index)]
        if len(parts) <= 1:
            return parts[0] if parts else NO_OVERRIDES
        count = next((len(part) for part in parts if len(part) != 1), 1)

        def joined(bounds: list[Floats]) -> Floats:
            return np.concatenate(
                [rows if len(rows) == count else rows.repeat(count, axis=0) for rows in bounds], axis=1
            )

        index = np.concatenate([part.index for part in parts])
        return Cases(index, joined([part.lower for part in parts]), joined([part.upper for part in parts]))

    @staticmethod
    def bounding(index: Ints, lower: Floats, upper: Floats) -> "Cases":
        """Cases from bounds that have the shape of `index` once for each case."""
        if not index.size:
            return NO_OVERRIDES
        return Cases(index.ravel(), lower.reshape(-1, index.size), upper.reshape(-1, index.size))

    @staticmethod
    def holding(index: Ints, values: ArrayLike) -> "Cases":
        """The same with both bounds at `values`."""
        values = np.asarray(values, dtype=float)
        return Cases.bounding(index, values, values)


NO_OVERRIDES = Cases(np.empty(0, dtype=np.int64), np.empty((1, 0)), np.empty((1, 0)))
