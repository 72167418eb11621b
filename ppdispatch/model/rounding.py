"""What the mixed-integer search needs to know of some integer variables."""

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.cases import Cases

TOLERANCE = 1e-6  # a power below this, in the solver's units, is none; an integer this near to whole is whole


class Rounding:
    """The plain rule: round to the nearest whole value. A component that knows better offers a subclass."""

    # False where the program is curved in these integers, so that no linear model can choose them. They are then
    # fixed first, a few at a time.
    is_linear = True
    # For the error, where the relaxation has a solution and no whole values do.
    obstacle = "Only fractions of whole-numbered decisions would do. "

    def __init__(self, integers: Ints, lower: Floats, upper: Floats) -> None:
        self.integers = integers
        self.lower = lower
        self.upper = upper

    def is_decided(self, z: Floats) -> Bools:
        """For each row of `z`: whether whole values of the integers give that point at the same cost."""
        values = z[:, self.integers]
        return np.asarray((np.abs(values - np.rint(values)) <= TOLERANCE).all(axis=1))

    def candidates(self, z: Floats) -> list[Floats]:
        """Whole values to try for a relaxed solution, the likeliest first."""
        return [np.rint(z[self.integers])]

    def whole_sums(self, z: Floats) -> list[Ints]:
        """Sets of entries whose sums are whole too, and are quicker to search than the integers themselves."""
        return []

    def relaxed(self) -> Cases:
        """The bounds of the relaxation, on all entries that `fixed` sets."""
        return Cases(self.integers, self.lower[None], self.upper[None])

    def fixed(self, values: Floats) -> Cases:
        """The bounds that fix the integers. Unless the rule `is_linear`, a NaN leaves one open."""
        known = ~np.isnan(values)
        return Cases.holding(self.integers[known], values[known])
