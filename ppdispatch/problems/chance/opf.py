"""One round of the chance-constrained OPF: the cheapest plan that keeps the margins sampled around the last one."""

from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.components.component import active
from ppdispatch.components.emissions import Emissions
from ppdispatch.components.export_price import ExportPrice
from ppdispatch.components.generation import Generation
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.costs import CostTerm, linear, squared_distance
from ppdispatch.model.goals import FIRST
from ppdispatch.model.rows import Rows
from ppdispatch.model.scale import Scale
from ppdispatch.points.points import Points
from ppdispatch.problems.chance.margins import Margins, add_margins
from ppdispatch.problems.chance.response import Policy, Responders, Strata, add_policy, participate
from ppdispatch.problems.problem import Problem

_FOLLOW_THE_POWERS = (Generation, ExportPrice, Emissions)  # the others' costs count at the forecast
_TRACE = 1e-6  # of a participation or a share: only the interior point's distance from its bound


@dataclass(frozen=True)
class Steering:
    """What keeps a round near the last plan, where its margins hold. Prices are in typical costs."""

    steadying: float  # the price on the square of each change to the policy
    shortfall_price: float  # that of a margin which falls short by its quantity's usual size
    reach: Floats  # how far each unit's P and Q may move, in MW and Mvar


class ChanceOpf(Problem):
    """All limits hold at the forecast, so there is always a solution. A margin that does not fit falls short."""

    def __init__(
        self,
        system: System,
        scale: Scale,
        forecast: Conditions,
        *,
        responders: Responders,
        last: Policy,
        last_points: Points,
        margins: Margins,
        strata: Strata,
        steering: Steering,
    ) -> None:
        super().__init__(system, scale, forecast)
        block = self.block = self.add_block(system, forecast, Rows.in_sequence(system))
        block.start_at(last_points)
        self.program.start[self.taps.integers] = last_points.tap[0]
        self.program.is_one_of_many = True
        self._limit_moves(last_points, steering.reach)
        self._responders = responders
        self._policy = add_policy(block, responders, last)
        self.margins = add_margins(block, margins, responders, self._policy, last, last_points)

        in_strata = participate(block, responders, self._policy, last, strata)
        for component in active(system):
            component.add_costs(in_strata if isinstance(component, _FOLLOW_THE_POWERS) else block)
        self.goals.add(FIRST, in_strata.costs, in_strata.rows.weight)
        decisions = np.append(self._policy.participation, self._policy.share)
        before = self.program.constants(np.append(last.participation, last.share))
        steering_costs = [
            CostTerm(linear, (self.margins.shortfall,), steering.shortfall_price),
            CostTerm(squared_distance, (decisions, before), steering.steadying),
        ]
        self.goals.add(FIRST, block.costs + steering_costs)

    def _limit_moves(self, last: Points, reach: Floats) -> None:
        """|P or Q - that of the last plan| <= reach"""
        program = self.program
        entries = np.vstack([self.block.p, self.block.q])
        is_limited = np.isfinite(reach) & program.free[entries]
        entries = entries[is_limited]
        before = np.vstack([last.p, last.q])[is_limited] / self.scale.mva
        most = reach[is_limited] / self.scale.mva
        program.lower[entries] = np.maximum(program.lower[entries], before - most)
        program.upper[entries] = np.minimum(program.upper[entries], before + most)

    def policy(self, z: Floats) -> Policy:
        participation = np.where(z[self._policy.participation] > _TRACE, z[self._policy.participation], 0.0)
        island = self._responders.island
        share = np.clip(z[self._policy.share], 0.0, 1.0)
        return Policy(
            participation / np.bincount(island, participation)[island], np.where(share < 1 - _TRACE, share, 1)
        )

    def _goals_in_order(self) -> dict[int, str]:
        """None that a measurement could give: the expected cost that is reported comes from power flows."""
        return {}
