"""The optimal power flow: one operating point at least cost."""

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System
from ppdispatch.grid.violations import violations
from ppdispatch.model.costs import charge
from ppdispatch.model.operation import Operation
from ppdispatch.model.program import OBJECTIVE, Cases, Program
from ppdispatch.model.scale import Scale
from ppdispatch.model.taps import TapVariables


class Opf:
    def __init__(self, system: System, conditions: Conditions, *, free_taps: bool = True, must_balance: bool = False) -> None:
        self.system, self.conditions, self.program = system, conditions, Program()
        self.scale = Scale.of(system, conditions)
        self.taps = TapVariables(self.program, system.taps, self.scale, free=free_taps)
        self.operation = Operation(self.program, system, conditions, self.scale, self.taps, must_balance=must_balance)
        charge(self.program, self.operation.running_charges(), OBJECTIVE)
        self.relief = np.append(self.operation.shed, self.operation.spill)

    def cases(self, conditions: Conditions, tap: Floats | None = None) -> Cases:
        """Other conditions and, where the taps are not free, a row of positions for each case or for all."""
        cases = self.operation.cases(conditions)
        return cases if tap is None else cases | self.taps.cases(np.broadcast_to(tap, (len(cases), tap.shape[-1])))

    def points(self, z: Floats, multipliers: Floats) -> Points:
        return self.operation.points(z, multipliers)

    def violations(self, z: Floats) -> pd.DataFrame:
        return violations(self.system, self.points(z, 0 * self.program.row_give), self.conditions).drop(columns="row")
