"""The optimal power flow: one operating point, or one for each step of a horizon, at least cost."""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.goals import FIRST
from ppdispatch.model.links import bid
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.rows import Rows
from ppdispatch.model.scale import Scale
from ppdispatch.problems.problem import Problem

TARGET = "target"  # in `conditions.more`, by (rows, units): the powers that a `TrackingOpf` keeps near


class Opf(Problem):
    """With `alone`, it is that of any one step of a horizon, which neither ramps nor stored energy tie to another."""

    has_plain_optimum = True

    def __init__(
        self, system: System, conditions: Conditions, *, alone: bool = False, scale: Scale | None = None
    ) -> None:
        super().__init__(system, scale or Scale.of(system, conditions), conditions)
        self.minimise(self.add_block(system, conditions, Rows.any_step() if alone else Rows.in_sequence(system)))


class TrackingOpf(Problem):
    """A schedule that balances, where leaving some target powers has a price too: a `penalty` (2, units), as in `bid`.

    A high linear one keeps a feasible target exactly; a quadratic one gives way.
    """

    def __init__(self, system: System, conditions: Conditions, penalty: Floats) -> None:
        system = system.having(must_balance=True)
        scale = Scale.of(system, conditions)
        super().__init__(system, scale, conditions, blended=True)
        block = self.add_block(system, conditions, Rows.in_sequence(system))
        self.minimise(block)
        target = block.parameters.data(lambda given: given.more[TARGET] / scale.mva)
        self.goals.add(FIRST, bid(block, penalty, target), block.rows.weight)

    def measure(self, z: Floats, multipliers: Floats, conditions: Conditions) -> list[Measurement]:
        """Beside a penalty, the multipliers are no prices."""
        return super().measure(z, np.nan * multipliers, conditions)
