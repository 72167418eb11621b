"""What follows from a known sequence of on and off: the starts and stops, their costs, and the limits that they set."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ppdispatch.arrays import Bools, Floats
from ppdispatch.components.commitment.rules import Rules


@dataclass(frozen=True)
class History:
    """Arrays are (sequences, steps, units that may be off)."""

    on: Bools
    hours_before: Floats  # on up to each step's start, or minus the hours off; infinite for longer than is known
    hours_after: Floats  # (sequences, units): the same after the last step

    @classmethod
    def of(cls, on: Bools, previous_on: Floats, hours: Floats) -> Self:
        """`previous_on` is (sequences or none, units). With NaN, a unit has long been as it is in the first step."""
        signs = np.where(on, 1.0, -1.0)
        so_far = np.where(np.isnan(previous_on), signs[:, 0] * np.inf, previous_on)
        hours_before = np.empty(on.shape)
        for step, length in enumerate(hours):
            hours_before[:, step] = so_far
            goes_on = np.sign(so_far) == signs[:, step]
            so_far = np.where(goes_on, so_far, 0.0) + signs[:, step] * length
        return cls(on, hours_before, so_far)

    @property
    def starts(self) -> Bools:
        return self.on & (self.hours_before < 0)

    @property
    def stops(self) -> Bools:
        """The first steps off."""
        return ~self.on & (self.hours_before > 0)

    @property
    def stops_next(self) -> Bools:
        """The last steps on. The horizon's end is no stop."""
        return np.concatenate([self.stops[:, 1:], np.zeros_like(self.on[:, :1])], axis=1)

    def costs(self, rules: Rules) -> Floats:
        """Of each start and stop."""
        return self.starts * rules.start_cost_after(-self.hours_before) + self.stops * rules.stop_cost

    def most_power(self, rules: Rules) -> Floats:
        """What the start and stop ramps allow; infinite in the other steps."""
        at_start = np.where(self.starts, rules.start_ramp, np.inf)
        return np.minimum(at_start, np.where(self.stops_next, rules.stop_ramp, np.inf))
