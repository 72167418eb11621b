"""Alternate between sampling a plan's margins and the OPF that keeps them, after Roald and Andersson (2018)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.grid.system import System
from ppdispatch.model.measurement import VERIFIED_WITHIN
from ppdispatch.points.points import LimitId
from ppdispatch.problems.chance.opf import Steering
from ppdispatch.solve.watch import OutOfTime
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.chance.assessing import Assessment, Assessor
from ppdispatch.studies.chance.improving import Improver, Promise
from ppdispatch.studies.chance.moves import MoveLimits
from ppdispatch.studies.chance.responding import Plan, PlanFlows
from ppdispatch.studies.chance.samples import Design
from ppdispatch.studies.chance.shortfall import Shortfall

# The first rounds move far, so a part of the scenarios serves.
_MOST_ROUGH_ROUNDS = 15
_ROUGH_PART = 4
_LEAST_ROUGH = 1024
_ROUGHLY_MET = 2.0  # times the risk
_ROUGHLY_SETTLED = 0.1  # of the price of safety: a round's change of the cost

_MOST_FULL_ROUNDS = 15
_ROUGH_STEADYING = 1e-6
_FIRST_STEADYING = 1e-4
_STEADYING_GROWTH = 4.0  # in each full round
_CUSHION = 0.5  # of the amount by which a margin was misjudged
_CUSHION_GROWTH = 2.0  # with each plan that misses the risk in spite of a cushion, since the errors are not shrinking
_CAUTION = 0.04  # of the risk: how much lower the rounds aim after each plan that misses it
_MOST_CAUTION = 0.16
_USED_UP = 0.8  # of the risk: a plan that runs so much of it is done, unless the next one promises to save more
_WASTE = 5e-2  # a plan is done if looser margins would save less than this share of what the margins cost
_LEAST_WASTE = 1e-7  # of a typical cost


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


class Rounds:
    """`system` is that of the OPF."""

    def __init__(self, system: System, plan_flows: PlanFlows, design: Design, joint: bool, workers: Workers) -> None:
        self.improver = Improver(system, plan_flows, design)
        self.plan_flows = plan_flows
        self.design = design
        self.joint = joint
        self.workers = workers

    def settle(self, risk: float, plan: Plan) -> tuple[Outcome, bool]:
        """From this plan to the cheapest that meets the risk or, if none does, to the last.

        Also whether the time limit has ended the search. Without any plan that meets the risk, that raises.
        """
        best = None
        try:
            for outcome in self.outcomes(risk, plan):
                if outcome.meets_risk and (best is None or outcome.cost < best.cost):
                    best = outcome
        except OutOfTime:
            if best is None:
                raise
            return best, True
        return best or outcome, False

    def outcomes(self, risk: float, plan: Plan) -> Iterator[Outcome]:
        """The plan of each round that is tried in all scenarios, until further rounds are of no use."""
        search = _Search(self, risk, plan)
        search.come_near()
        return search.finish()


class _Search:
    """The state of the rounds for one risk."""

    def __init__(self, rounds: Rounds, risk: float, plan: Plan) -> None:
        self._rounds = rounds
        self._risk = risk
        self._scale = rounds.improver.scale
        plan_flows = rounds.plan_flows
        self._assessor = Assessor(plan_flows.of(plan), rounds.design, plan_flows.responders.units, risk, rounds.joint)
        self._moves = MoveLimits(rounds.improver.movable, len(plan_flows.system.units), self._scale.mva)
        self._plan = plan
        self._costs = [plan.cost]  # of each plan so far
        self._promise = Promise.none(self._assessor.side_count)
        self._shortfall = Shortfall(len(plan_flows.system.taps) > 0)

    @property
    def _has_stalled(self) -> bool:
        return self._shortfall.is_final(self._moves.have_held_back)

    def come_near(self) -> None:
        """Taps are chosen anew once the margins are nearly met, since a choice by wrong ones would stay."""
        design = self._rounds.design
        rough = design.first(max(len(design) // _ROUGH_PART, _LEAST_ROUGH))
        no_cushion = np.zeros(self._assessor.side_count)
        has_tried_taps = False
        for _ in range(_MOST_ROUGH_ROUNDS):
            found = self._assess(rough)
            is_near = found.seen.risk(self._rounds.joint) <= _ROUGHLY_MET * self._risk
            moves_taps = is_near and not has_tried_taps
            has_tried_taps |= moves_taps
            self._step(found, no_cushion, _ROUGH_STEADYING, moves_taps=moves_taps)
            has_settled = abs(self._costs[-1] - self._costs[-2]) <= self._negligible(_ROUGHLY_SETTLED, found)
            if self._has_stalled or (is_near and has_settled):
                return

    def finish(self) -> Iterator[Outcome]:
        cushion = np.zeros(self._assessor.side_count)
        share_of_error = _CUSHION
        caution = 0.0
        for count in range(_MOST_FULL_ROUNDS):
            found = self._assess(self._rounds.design, caution)
            outcome = self._outcome(found)
            yield outcome
            is_final = self._is_tight(found) if outcome.meets_risk else self._has_stalled
            if is_final:
                return
            has_kept_cushion = cushion.any() and self._promise.shortfall.max() <= VERIFIED_WITHIN
            if has_kept_cushion and not outcome.meets_risk:
                share_of_error *= _CUSHION_GROWTH
            if count:  # the first error is mostly that of the rough sample, and says little about the next
                cushion = share_of_error * _misjudged(found, self._promise)
            self._step(found, cushion, _FIRST_STEADYING * _STEADYING_GROWTH**count)

            uses_its_risk = outcome.meets_risk and outcome.risk >= _USED_UP * self._risk
            if uses_its_risk and self._costs[-2] - self._costs[-1] <= self._negligible(_WASTE, found):
                return
            if self._shortfall.is_dear:
                caution = 0.0  # the margins hardly fit, and a verdict must not rest on wider ones
            elif not outcome.meets_risk:
                caution = min(caution + _CAUTION, _MOST_CAUTION)

    def _assess(self, design: Design, caution: float = 0.0) -> Assessment:
        flows = self._rounds.plan_flows.of(self._plan)
        return self._assessor.assess(flows, design, self._promise.binds, self._rounds.workers, caution)

    def _step(self, found: Assessment, cushion: Floats, steadying: float, *, moves_taps: bool = False) -> None:
        """Go on to the next plan."""
        moves_taps = moves_taps or self._shortfall.asks_for_taps
        steering = Steering(steadying, self._shortfall.price, self._moves.reach)
        plan, promise = self._rounds.improver.improve(self._plan, found, cushion, steering, moves_taps=moves_taps)
        self._moves.follow(self._plan.points, plan.points)
        self._shortfall.follow(promise, moves_taps)
        if self._shortfall.price > steering.shortfall_price:
            self._moves.release()
        self._plan = plan
        self._promise = promise
        self._costs.append(plan.cost)

    def _negligible(self, share: float, found: Assessment) -> float:
        """That share of what the plan costs more than the first, at the forecast or in the mean."""
        costs = np.array([self._costs[-1], found.seen.expected_cost])
        return float(share * np.abs(costs - self._costs[0]).max() + _LEAST_WASTE * self._scale.cost)

    def _is_tight(self, found: Assessment) -> bool:
        """Whether it would save next to nothing to use up the room that is left in the margins which bind."""
        room = np.maximum(-found.quantile - VERIFIED_WITHIN, 0)
        saving = self._promise.price[found.places] @ room * self._scale.cost
        return bool(saving <= self._negligible(_WASTE, found))

    def _outcome(self, found: Assessment) -> Outcome:
        lack = self._promise.lack[found.places]
        worst_first = np.argsort(-lack, kind="stable")[: np.count_nonzero(lack)]
        return Outcome(
            plan=self._plan,
            risk=found.seen.risk(self._rounds.joint),
            lost=found.seen.lost,
            cost=found.seen.expected_cost,
            meets_risk=self._assessor.is_met(found.seen),
            binding=[found.limits[side] for side in np.flatnonzero(self._promise.binds[found.places])],
            shortfall=[(found.limits[side], lack[side] * found.unit[side]) for side in worst_first],
        )


def _misjudged(found: Assessment, promise: Promise) -> Floats:
    """By side: the last round's error, where it matters.

    Without a cushion for the next one, plans would come nearer and nearer to their margins from the wrong side.
    """
    places = found.places
    promised = (promise.shortfall - promise.cushion)[places]
    matters = promise.binds[places] | (found.quantile > 0)
    error = np.abs(found.quantile - promised)
    by_side = np.zeros(len(promise.price))
    by_side[places] = np.where(matters & (error > VERIFIED_WITHIN / 2), error, 0.0)
    return by_side
