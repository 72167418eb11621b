"""The least moves after which one operating point keeps the limits of one outage."""

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.load_shedding import spilling_units
from ppdispatch.components.taps import TapPositions
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.cases import Cases
from ppdispatch.model.costs import CostTerm, add_terms, squared_distance
from ppdispatch.model.parameters import Parameters
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.model.scale import Scale
from ppdispatch.points.points import Points
from ppdispatch.problems.security.states import Origin, add_states

# In the conditions of its cases: the point before the outage, without the unit that fails.
_VM = "vm_before"
_VA = "va_before"
_P = "p_before"
_Q = "q_before"
_SPILL = "spill_before"
_TAP = "tap_before"


class Correction:
    """Minimise the sum of the squared moves. The point and the outage are data, so one program serves all."""

    def __init__(self, system: System, scale: Scale, after: Conditions, before: Points) -> None:
        """It is built for one row of conditions `after` an outage, and the point `before` it."""
        self.program = Program()
        self._system = system
        self._mva = scale.mva
        conditions = self._with_origin(after, before)
        self._taps = TapPositions(self.program, system.taps, scale, before.tap[0])
        self._origin = Parameters(self.program, conditions, restarts=False)

        def data(name: str) -> Ints:
            return self._origin.data(lambda given: given.more[name])

        zero = np.full(before.p.shape, self.program.constants(0.0))
        origin = Origin(
            vm=data(_VM),
            va=data(_VA),
            p=data(_P),
            q=data(_Q),
            shed=zero,
            may_shed=np.zeros(len(system.units), dtype=bool),
            on=zero,  # the conditions have the commitment
            spill=data(_SPILL) if _SPILL in conditions.more else None,
        )
        self._states = add_states(self.program, system, scale, conditions, self._taps.entries, origin)
        moves = self._states.moves
        add_terms(self.program, [CostTerm(squared_distance, (moves, zero[:, :1]))], OBJECTIVE)

    def cases(self, after: Conditions, before: Points) -> Cases:
        conditions = self._with_origin(after, before)
        parts = self._origin.cases(conditions) + self._states.block.parameters.cases(conditions)
        if len(self._system.taps):
            parts.append(self._taps.cases(before.tap))
        return Cases.side_by_side(parts)

    def moves(self, z: Floats) -> Floats:
        """In MW, by (cases, movers)."""
        return z[:, self._states.moves[0]] * self._mva

    def _with_origin(self, after: Conditions, before: Points) -> Conditions:
        values = {_VM: before.vm, _VA: before.va, _P: before.p / self._mva, _Q: before.q / self._mva}
        if "spilled_mw" in before.by_unit:
            values[_SPILL] = before.by_unit["spilled_mw"][:, spilling_units(self._system)] / self._mva
        for name, by_row in values.items():
            after = after.having(name, np.nan_to_num(by_row))
        return after
