"""The arrays in which the kernel works. `kkt.py` explains quantities, inequalities and slots."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.solve.batch import lanes
from ppdispatch.solve.batch.kkt import KktSystem

# The rows of `Work.progress`.
CASE = 0  # the case of the queue that the lane is solving
STEPS = 1  # taken so far
DAMPING = 2  # added to the Hessian's diagonal in the next step
PRIMAL_ERROR = 3  # the largest violation of a constraint
DUAL_ERROR = 4  # the largest entry of the Lagrangian's gradient, scaled
GAP = 5  # the sum of slack * bound multiplier
ALLOWED_GAP = 6
MAGNITUDE = 7  # the objective plus all errors: huge, or not finite, once the iterates have run away
MULTIPLIER = 8  # the largest of an equation
_PROGRESS_ROWS = 9


class Work(NamedTuple):
    """One thread's arrays of lanes.

    All but the last two are views of `memory`, so that a single index, a *place*, names an entry of any of them.
    """

    memory: Floats

    # The case
    parameter: Floats  # the entries of `z` that are not free and differ by case
    one: Floats  # a single 1, which the tapes multiply by a weight to get any other entry that is not free
    bound: Floats  # by inequality

    # The iterate, and what the tapes compute from it
    slack: Floats  # by inequality
    bound_multiplier: Floats  # by inequality
    multiplier: Floats  # by quantity: its factor in the Lagrangian
    value: Floats  # by quantity
    jacobian: Floats  # by entry
    matrix: Floats  # the Lagrangian's Hessian, then the KKT matrix, then its factors
    nowhere: Floats  # takes the tapes' outputs that are not needed

    # The Newton step
    barrier_hessian: Floats  # by quantity
    residual: Floats  # by quantity: the Lagrangian's gradient for a variable, and the error for an equation
    right_hand_side: Floats  # by quantity: the inequalities' part of it
    value_step: Floats  # by quantity
    slack_step: Floats  # by inequality
    bound_multiplier_step: Floats  # by inequality
    unknown: Floats  # by slot: the KKT system's whole right-hand side, then its solution

    routines: Ints  # by term: the address of its machine code
    progress: Floats


class MemoryMap:
    """Where each array of `Work` lies in `Work.memory`."""

    def __init__(self, kkt: KktSystem, quantity_count: int, parameter_count: int) -> None:
        inequality_count = len(kkt.inequalities.quantity)
        self._lengths = {
            "parameter": parameter_count,
            "one": 1,
            "bound": inequality_count,
            "slack": inequality_count,
            "bound_multiplier": inequality_count,
            "multiplier": quantity_count,
            "value": quantity_count,
            "jacobian": len(kkt.jacobian.row),
            "matrix": kkt.ordering.entry_count,
            "nowhere": 1,
            "barrier_hessian": quantity_count,
            "residual": quantity_count,
            "right_hand_side": quantity_count,
            "value_step": quantity_count,
            "slack_step": inequality_count,
            "bound_multiplier_step": inequality_count,
            "unknown": kkt.ordering.slot_count,
        }
        starts = accumulate(self._lengths.values(), initial=0)
        self.start = dict(zip(self._lengths, starts, strict=False))

    def places(self, name: str) -> Ints:
        """The places of all entries of one array."""
        return self.start[name] + np.arange(self._lengths[name])

    def allocate(self, routines: Ints, wide: bool) -> Work:
        """Zeroed arrays: of lanes if `wide`, and otherwise of plain numbers."""
        memory = lanes.allocate(sum(self._lengths.values()), wide)
        views = {name: memory[start : start + self._lengths[name]] for name, start in self.start.items()}
        progress = lanes.allocate(_PROGRESS_ROWS, wide)
        return Work(memory=memory, routines=routines, progress=progress, **views)
