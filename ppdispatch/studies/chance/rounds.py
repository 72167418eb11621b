"""Alternate between sampling a plan's margins and the OPF that keeps them, after Roald and Andersson (2018)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.grid.conditions import TAP_POS
from ppdispatch.grid.system import System
from ppdispatch.inputs.values import Inputs
from ppdispatch.model.measurement import VERIFIED_WITHIN
from ppdispatch.model.scale import Scale
from ppdispatch.points.points import LimitId
from ppdispatch.problems.chance.opf import ChanceOpf
from ppdispatch.solve.watch import OutOfTime
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.chance.assessing import Assessment, Assessor
from ppdispatch.studies.chance.estimating import margins_of, strata_of
from ppdispatch.studies.chance.observing import responses
from ppdispatch.studies.chance.responding import Plan, PlanFlows
from ppdispatch.studies.chance.samples import Design
from ppdispatch.studies.solving import by_step, solve

_MOST_ROUNDS = 25
_ROUGH_ROUNDS = 2  # the first ones move far, so a part of the scenarios serves
_ROUGH_PART = 4
_LEAST_ROUGH = 1024
_FIRST_STEADYING = 1e-4
_STEADYING_GROWTH = 4.0  # in each round
_MOST_STEADYING = 1e3
_CUSHION = 0.5  # of the amount by which a margin was misjudged
_WASTE = 1e-2  # a plan is done if looser margins would save less than this share of what the margins cost
_LEAST_WASTE = 1e-7  # of a typical cost
_STALLED = 0.7  # a shortfall that keeps this share of itself from round to round will stay
_BINDS = 1e-6  # a margin's multiplier


@dataclass(frozen=True)
class Outcome:
    """A plan, and what it did in the scenarios. `binding` are the limits whose margins bind.

    `shortfall` has the limits whose margins do not fit, each with what it lacks in its column's unit, worst first.
    """

    plan: Plan
    risk: float
    lost: float  # the part of that risk which is of power flows without a solution
    cost: float
    meets_risk: bool
    binding: list[LimitId]
    shortfall: list[tuple[LimitId, float]]
    is_final: bool  # whether further rounds would be of no use


@dataclass(frozen=True)
class _Promise:
    """What a round's OPF has said of its plan. Arrays are by side, watched or not, in shares of its usual size."""

    price: Floats  # of a margin, in typical costs
    shortfall: Floats
    cushion: Floats  # what it was asked to keep beyond the margin

    @property
    def lack(self) -> Floats:
        """The shortfall of the margins themselves."""
        lack = self.shortfall - self.cushion
        return np.where(lack > VERIFIED_WITHIN, lack, 0.0)


class Rounds:
    """`system` is that of the OPF."""

    def __init__(self, system: System, plan_flows: PlanFlows, design: Design, joint: bool, workers: Workers) -> None:
        self._system = system
        self._forecast = Inputs(system).forecast()
        self._scale = Scale.of(system, self._forecast)
        self._plan_flows = plan_flows
        self._responders = plan_flows.responders
        self._design = design
        self._available = plan_flows.uncurtailed(design.inputs)[:, self._responders.plants]
        self._joint = joint
        self._workers = workers

    def settle(self, risk: float, plan: Plan) -> tuple[Outcome, bool]:
        """From this plan to the cheapest that meets the risk or, if none does, to the last.

        Also whether the time limit has ended the search. Without any plan that meets the risk, that raises.
        """
        best = None
        try:
            for outcome in self.outcomes(risk, plan):
                if outcome.meets_risk and (best is None or outcome.is_final or outcome.cost < best.cost):
                    best = outcome
        except OutOfTime:
            if best is None:
                raise
            return best, True
        return best or outcome, False

    def outcomes(self, risk: float, plan: Plan) -> Iterator[Outcome]:
        """The plan of each round that is tried in all scenarios, until further rounds are of no use."""
        first_cost = plan.points.totals["cost"][0]
        assessor = Assessor(self._plan_flows.of(plan), self._design, self._responders.units, risk, self._joint)
        promise = before = _Promise(*np.zeros((3, len(assessor.watch))))
        rough = self._design.first(max(len(self._design) // _ROUGH_PART, _LEAST_ROUGH))
        for count in range(_MOST_ROUNDS):
            is_rough = count < _ROUGH_ROUNDS
            flows = self._plan_flows.of(plan)
            found = assessor.assess(flows, rough if is_rough else self._design, promise.price > _BINDS, self._workers)
            if not is_rough:
                meets_risk = assessor.is_met(found.seen)
                if meets_risk:
                    is_final = self._is_tight(found, promise, plan.points.totals["cost"][0] - first_cost)
                else:
                    is_final = count > _ROUGH_ROUNDS and _has_stalled(promise, before)
                yield self._outcome(plan, found, promise, meets_risk, is_final)
                if is_final:
                    return
            cushion = _cushion(found, promise) if count > _ROUGH_ROUNDS else np.zeros(len(promise.price))
            steadying = min(_FIRST_STEADYING * _STEADYING_GROWTH**count, _MOST_STEADYING)
            moves_taps = is_rough or bool(promise.lack.any())
            before = promise
            plan, promise = self._improve(plan, found, cushion, steadying, moves_taps)

    def _improve(
        self, plan: Plan, found: Assessment, cushion: Floats, steadying: float, moves_taps: bool
    ) -> tuple[Plan, _Promise]:
        """The cheapest plan that keeps the margins which were found around this one."""
        responders = self._responders
        available = self._available[: len(found.design)]
        movers = np.append(responders.units, responders.plants)
        margins = margins_of(
            found.seen,
            found.quantile,
            found.risk,
            gauges=found.gauges,
            response=responses(found.flows, [gauge for gauge, _ in found.gauges], movers),
            responders=responders,
            available=available,
            mva=self._scale.mva,
        )
        problem = ChanceOpf(
            self._system,
            self._scale,
            self._forecast if moves_taps else self._forecast.having(TAP_POS, plan.points.tap),
            responders=responders,
            last=plan.policy,
            last_points=plan.points,
            margins=replace(margins, quantile=margins.quantile + cushion[found.places]),
            strata=strata_of(found.seen, found.design.inputs, available, self._forecast),
            steadying=steadying,
        )
        solution, points = solve(problem, by_step(None))
        price, shortfall = np.zeros((2, len(cushion)))
        price[found.places] = solution.multipliers[problem.margins.rows]
        shortfall[found.places] = solution.z[problem.margins.shortfall]
        gap = solution.gap if moves_taps else max(solution.gap, plan.gap)
        return Plan(points, problem.policy(solution.z), gap), _Promise(price, shortfall, cushion)

    def _is_tight(self, found: Assessment, promise: _Promise, price_of_safety: float) -> bool:
        """Whether it would save next to nothing to use up the room that is left in the margins which bind."""
        room = np.maximum(-found.quantile - VERIFIED_WITHIN, 0)
        saving = promise.price[found.places] @ room
        return bool(saving <= _WASTE * abs(price_of_safety) / self._scale.cost + _LEAST_WASTE)

    def _outcome(self, plan: Plan, found: Assessment, promise: _Promise, meets_risk: bool, is_final: bool) -> Outcome:
        lack = promise.lack[found.places]
        worst_first = np.argsort(-lack, kind="stable")[: np.count_nonzero(lack)]
        return Outcome(
            plan=plan,
            risk=found.seen.risk(self._joint),
            lost=found.seen.lost,
            cost=found.seen.expected_cost,
            meets_risk=meets_risk,
            binding=[found.limits[side] for side in np.flatnonzero(promise.price[found.places] > _BINDS)],
            shortfall=[(found.limits[side], lack[side] * found.unit[side]) for side in worst_first],
            is_final=is_final,
        )


def _cushion(found: Assessment, promise: _Promise) -> Floats:
    """By side: room for the next round's error, which is smaller than the last one's. Without it, plans would come
    nearer and nearer to their margins from the wrong side."""
    places = found.places
    promised = (promise.shortfall - promise.cushion)[places]
    matters = (promise.price[places] > _BINDS) | (found.quantile > 0)
    error = np.abs(found.quantile - promised)
    cushion = np.zeros(len(promise.price))
    cushion[places] = np.where(matters & (error > VERIFIED_WITHIN / 2), _CUSHION * error, 0.0)
    return cushion


def _has_stalled(promise: _Promise, before: _Promise) -> bool:
    """Whether the margins have not fitted in two rounds, and fit little better now."""
    return bool(promise.lack.sum() > _STALLED * before.lack.sum() > 0)
