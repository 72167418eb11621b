"""What each row of a block stands for."""

from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.system import System


@dataclass(frozen=True)
class Rows:
    """The labels of a block's operating points.

    If they are `linked`, the rows are all steps of one scenario, then those of the next. Otherwise each row stands
    alone: nothing is known of the step before it.
    """

    step: Ints  # among the system's steps
    probability: Floats  # of its scenario
    weight: Floats  # in the objective
    linked: bool
    steps: int  # the rows of one scenario

    def __len__(self) -> int:
        return len(self.step)

    @staticmethod
    def in_sequence(system: System, probability: Floats | None = None, size: float = 1.0) -> "Rows":
        """All steps of each scenario. `probability` is by scenario, and an average step weighs `size` in all."""
        steps = len(system.hours)
        by_row = np.ones(steps) if probability is None else np.repeat(probability, steps)
        step = np.arange(len(by_row)) % steps
        return Rows(step, by_row, size * by_row * relative_hours(system)[step], linked=True, steps=steps)

    @staticmethod
    def alone(system: System, step: Ints, probability: Floats, size: float = 1.0) -> "Rows":
        """Scenarios of single steps."""
        return Rows(step, probability, size * probability * relative_hours(system)[step], linked=False, steps=1)

    @staticmethod
    def any_step() -> "Rows":
        """One row, for whichever step a case is."""
        return Rows(np.zeros(1, dtype=np.int64), np.ones(1), np.ones(1), linked=False, steps=1)

    def by_step(self, values: np.ndarray) -> np.ndarray:
        """An array of (rows, ...), of one case or of several, as (scenarios, steps, ...)."""
        return values.reshape(len(values) // self.steps, self.steps, *values.shape[1:])


def relative_hours(system: System) -> Floats:
    """Each step's length over the mean."""
    return system.hours / system.hours.mean()


def before(first: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For (scenarios, steps, elements): each step's predecessor, which is `first` for the first step."""
    shifted = np.empty_like(values)
    shifted[:, 0] = first
    shifted[:, 1:] = values[:, :-1]
    return shifted
