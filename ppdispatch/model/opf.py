"""The optimal power flow: one operating point, or one for each step of a horizon, at least cost."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System
from ppdispatch.grid.violations import violation_table, violations
from ppdispatch.model.accounts import Accounts
from ppdispatch.model.costs import bid_charges
from ppdispatch.model.emission import Caps
from ppdispatch.model.goals import FIRST, Goals
from ppdispatch.model.operation import Operation
from ppdispatch.model.program import Cases, Program
from ppdispatch.model.scale import Scale
from ppdispatch.model.taps import TapVariables


class Opf:
    """With `pull`, leaving the powers in the entries `wish` has a price too: a bid (2, units) on the deviation.

    A high linear one keeps a feasible wish exactly; a quadratic one gives way.
    """

    def __init__(
        self,
        system: System,
        conditions: Conditions,
        *,
        free_taps: bool = True,
        must_balance: bool = False,
        pull: Floats | None = None,
    ) -> None:
        self.system, self.conditions, self.program = system, conditions, Program()
        self.scale = Scale.of(system, conditions)
        self.taps = TapVariables(self.program, system.taps, self.scale, free=free_taps)
        self.operation = operation = Operation(
            self.program, system, conditions, self.scale, self.taps, must_balance=must_balance
        )
        self.accounts = Accounts(operation)
        self.weight, self._pulled = system.hours / system.hours.mean(), pull is not None
        goals = Goals(self.program, ranked=system.settings.ranked and pull is None)
        self.accounts.avoid_relief(goals, self.weight)
        for rank, charges in self.accounts.goals().items():
            goals.add(rank, charges, self.weight)
        if pull is not None:
            self.wish = self.program.constants(np.zeros(operation.p.shape))
            goals.add(FIRST, bid_charges(self.program, pull, self.scale, operation.p, self.wish), self.weight)
        emitted = {name: self.accounts.emission(name) for name in system.settings.capped}
        self.caps = Caps(self.program, system, self.scale, emitted, operation.step, 1.0)

    def cases(self, conditions: Conditions, tap: Floats) -> Cases:
        """Other conditions, with a row of tap positions for each case or for all."""
        return self.operation.cases(conditions) | self.taps.cases(np.atleast_2d(tap))

    def points(self, z: Floats, multipliers: Floats) -> Points:
        """Where a wish pulls, the multipliers are no prices."""
        multipliers = multipliers * np.nan if self._pulled else multipliers
        points = self.accounts.settle(z, self.operation.points(z, multipliers, self.weight))
        return replace(points, totals=points.totals | self.caps.shadow_prices(multipliers))

    def violations(self, z: Floats) -> pd.DataFrame:
        """The column `step` is a position."""
        points = self.points(z, self.program.row_give)
        found = violations(self.system, points, self.conditions)
        if caps := self.caps.broken(points.totals):
            found = pd.concat([violation_table(self.system, caps), *([found] if len(found) else [])], ignore_index=True)
        return (
            found.drop(columns="row") if self.system.settings.hours is None else found.rename(columns={"row": "step"})
        )
