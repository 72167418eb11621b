"""Solved operating points, as arrays in MW, Mvar, pu and rad."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ppdispatch.arrays import Floats

Key = str | tuple[str, ...]


@dataclass(frozen=True)
class Points:
    """Each array has a row for each point."""

    vm: Floats  # by node
    va: Floats
    price_p: Floats
    price_q: Floats
    p: Floats  # by unit: at 1 pu, after shedding
    q: Floats
    tap: Floats
    by_unit: dict[str, Floats]  # available_mw and, where they can occur, unserved_mw, spilled_mw, ...
    totals: dict[Key, Floats]  # a number for each point: costs per hour, emissions
    by_node: dict[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.p)

    def __getitem__(self, rows: Any) -> "Points":
        return _combine([self], lambda arrays: arrays[0][rows])

    @staticmethod
    def stack(parts: Sequence["Points"]) -> "Points":
        return _combine(parts, np.concatenate)


def _combine(parts: Sequence[Points], how: Any) -> Points:
    def combine(values: list[Any]) -> Any:
        if isinstance(values[0], dict):
            return {key: how([value[key] for value in values]) for key in values[0]}
        return how(values)

    return Points(*(combine([getattr(part, item.name) for part in parts]) for item in fields(Points)))
