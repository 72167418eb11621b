"""The room that units keep free above and below their power, as reserve. Every limit on a power must leave it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.program import Program

ABOVE = 1.0  # a side of `p_mw`, and the sign with which room on it adds to that
BELOW = -1.0
SIDES = (ABOVE, BELOW)

PREVIOUS_ROOM_ABOVE = "previous_room_above"  # in the state of a system with reserves: by unit, in MW


class Kept(NamedTuple):
    """The room of some units for one reserve. `amounts` (rows, those units) are entries in a block, and else MW."""

    units: Ints
    side: float
    uses_ramp: bool  # whether it counts against the ramp from the step before
    amounts: np.ndarray


@dataclass
class Room:
    """All that is kept in a block, or at measured points.

    With `in_ramp` true or false, a method takes only the room that does, or does not, count against the ramps.
    """

    parts: list[Kept] = field(default_factory=list)

    def holders(self, units: Ints, side: float, *, in_ramp: bool | None = None) -> Bools:
        """Which of these units may keep some on this side."""
        found = np.zeros(len(units), dtype=bool)
        for part in self._parts(side, in_ramp):
            found |= np.isin(units, part.units)
        return found

    def add_to(self, program: Program, rows: Ints, units: Ints, side: float, *, in_ramp: bool | None = None) -> None:
        """Add each unit's room to its `rows` (operating points, those units)."""
        for part in self._parts(side, in_ramp):
            _, of_rows, of_part = np.intersect1d(units, part.units, return_indices=True)
            program.add_linear(rows[:, of_rows], 1.0, part.amounts[:, of_part])

    def total(self, units: Ints, side: float, *, in_ramp: bool | None = None) -> Floats | float:
        """At measured points: the MW (rows, those units)."""
        parts = self._parts(side, in_ramp)
        if not parts:
            return 0.0
        total = np.zeros((len(parts[0].amounts), len(units)))
        for part in parts:
            _, of_total, of_part = np.intersect1d(units, part.units, return_indices=True)
            total[:, of_total] += part.amounts[:, of_part]
        return total

    def _parts(self, side: float, in_ramp: bool | None) -> list[Kept]:
        return [part for part in self.parts if part.side == side and in_ramp in (None, part.uses_ramp)]
