"""What one step leaves to the next."""

from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.system import System


@dataclass(frozen=True)
class State:
    p: Floats  # by unit, in MW; NaN where it is not known
    energy: Floats  # by storage unit, in MWh
    direction: Floats  # by storage unit: +1 since it last charged, -1 since it last discharged, 0 if it did neither

    @staticmethod
    def of(system: System) -> "State":
        """The state before the first step, as the net gives it."""
        last_power = np.nan_to_num(system.previous[system.storage.unit])
        return State(system.previous, system.storage.energy, np.sign(last_power))


def before(first: Ints, values: Ints) -> Ints:
    """For (scenarios, steps, elements): each step's predecessor."""
    return np.concatenate([np.broadcast_to(first, values[:, :1].shape), values[:, :-1]], axis=1)
