"""Variables whose range falls into pieces: between the zeros of a ripple on their cost, and beside gaps.

A local solver finds the best point of one piece of each. `solve/pieces` chooses among them.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.equations import apply


class Ripple(NamedTuple):
    """|amplitude * sin(frequency * (x - origin))|, which is concave between its zeros"""

    amplitude: Any
    frequency: Any
    origin: Any

    def signed(self, x: Any) -> Any:
        return self.amplitude * apply("sin", self.frequency * (x - self.origin))

    def at(self, x: Floats | float) -> Floats:
        return np.abs(self.signed(x))

    @property
    def width(self) -> Any:
        """Of an arch, from one zero to the next."""
        return np.pi / self.frequency

    def arches_to(self, x: Floats | float) -> Floats:
        """How many lie between the origin and x."""
        return (x - self.origin) / self.width


class Height(NamedTuple):
    """The `entry` of `z` that its two `rows` keep at or above a ripple."""

    ripple: Ripple
    entry: int
    rows: Ints


@dataclass(frozen=True)
class Piecewise:
    """One variable. Unless the entries `on` and `in_service` are both one, it is zero, and has neither ripple nor gaps.

    `widest` stands in for any bound that the variable lacks. Those of one operating `point` have the same number.
    """

    variable: int
    on: int
    in_service: int
    widest: tuple[float, float]
    point: int
    heights: tuple[Height, ...] = ()
    gaps: Floats = field(default_factory=lambda: np.empty((0, 2)))  # open intervals, in rising order


@dataclass(frozen=True)
class Pieces:
    """All such variables of a program, by their entries."""

    by_variable: dict[int, Piecewise] = field(default_factory=dict)

    def having(self, more: list[Piecewise]) -> "Pieces":
        """A variable that is known already gains the heights and the gaps."""
        merged = dict(self.by_variable)
        for new in more:
            known = merged.get(new.variable)
            if known is not None:
                gaps = new.gaps if len(new.gaps) else known.gaps
                new = replace(known, heights=known.heights + new.heights, gaps=gaps)
            merged[new.variable] = new
        return Pieces(merged)

    @property
    def variables(self) -> Ints:
        return np.array(list(self.by_variable), dtype=np.int64)

    @property
    def heights(self) -> list[Height]:
        return [height for each in self.by_variable.values() for height in each.heights]


def above_ripple(height: Any, x: Any, on: Any, in_service: Any, *ripple: Any) -> tuple[Any, Any]:
    """Two rows that are at least zero where height >= |the ripple|."""
    signed = on * in_service * Ripple(*ripple).signed(x)
    return height - signed, height + signed
