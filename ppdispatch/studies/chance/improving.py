"""One round's step: from a plan and its sampled margins to the cheapest plan that keeps them."""

from dataclasses import dataclass, replace

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.grid.conditions import TAP_POS, Conditions
from ppdispatch.grid.system import System
from ppdispatch.inputs.values import Inputs
from ppdispatch.model.measurement import VERIFIED_WITHIN
from ppdispatch.model.scale import Scale
from ppdispatch.problems.chance.opf import ChanceOpf, Steering
from ppdispatch.studies.chance.assessing import Assessment
from ppdispatch.studies.chance.estimating import margins_of, strata_of
from ppdispatch.studies.chance.responding import Plan, PlanFlows
from ppdispatch.studies.chance.responses import responses_of
from ppdispatch.studies.chance.samples import Design
from ppdispatch.studies.solving import Solved, by_step, solve

_BINDS = 1e-6  # a margin's multiplier


@dataclass(frozen=True)
class Promise:
    """What a round's OPF has said of its plan. Arrays are by side, watched or not, in shares of its usual size."""

    price: Floats  # of a margin, in typical costs
    shortfall: Floats
    cushion: Floats  # what it was asked to keep beyond the margin

    @staticmethod
    def none(side_count: int) -> "Promise":
        return Promise(*np.zeros((3, side_count)))

    @property
    def binds(self) -> np.ndarray:
        return self.price > _BINDS

    @property
    def lack(self) -> Floats:
        """The shortfall of the margins themselves."""
        lack = self.shortfall - self.cushion
        return np.where(lack > VERIFIED_WITHIN, lack, 0.0)


class Improver:
    """`system` is that of the OPF. `movable` are the units whose powers it chooses, and that hold no voltage."""

    def __init__(self, system: System, plan_flows: PlanFlows, design: Design) -> None:
        self._system = system
        self._forecast = Inputs(system).forecast()
        self.scale = Scale.of(system, self._forecast)
        self._responders = plan_flows.responders
        self._available = plan_flows.uncurtailed(design.inputs)[:, self._responders.plants]
        units = system.units
        self.movable = np.flatnonzero((units.controls_p | units.controls_q) & ~plan_flows.holds_voltage)

    def improve(
        self, plan: Plan, found: Assessment, cushion: Floats, steering: Steering, *, moves_taps: bool
    ) -> tuple[Plan, Promise]:
        """Taps move only where that does better, which their rounding does not make sure of."""
        responders = self._responders
        available = self._available[: len(found.design)]
        surprise = (available - responders.forecast) / self.scale.mva
        margins = margins_of(found, responses_of(found, responders, self.movable, surprise), responders)
        margins = replace(margins, quantile=margins.quantile + cushion[found.places])
        strata = strata_of(found.seen, found.design.inputs, available, self._forecast)

        def solved(forecast: Conditions) -> tuple[ChanceOpf, Solved]:
            problem = ChanceOpf(
                self._system,
                self.scale,
                forecast,
                responders=responders,
                last=plan.policy,
                last_points=plan.points,
                margins=margins,
                strata=strata,
                steering=steering,
            )
            return problem, solve(problem, by_step(None))

        tries = [solved(self._forecast.having(TAP_POS, plan.points.tap))]
        if moves_taps and len(self._system.taps):
            tries.append(solved(self._forecast))
        problem, best = min(tries, key=lambda each: each[1].solution.objective)
        solution = best.solution
        gap = tries[1][1].solution.gap if len(tries) > 1 else max(solution.gap, plan.gap)

        price, shortfall = np.zeros((2, len(cushion)))
        price[found.places] = solution.multipliers[problem.margins.rows]
        shortfall[found.places] = solution.z[problem.margins.shortfall]
        return Plan(best.points, problem.policy(solution.z), gap), Promise(price, shortfall, cushion)
