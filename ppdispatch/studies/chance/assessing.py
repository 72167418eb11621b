"""A plan in the scenarios: the risk that it runs, and the margin that each limit needs."""

from dataclasses import dataclass, replace

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import SolverError
from ppdispatch.model.measurement import VERIFIED_WITHIN, Measurement
from ppdispatch.points.points import LimitId
from ppdispatch.power_flow.flows import PowerFlows
from ppdispatch.power_flow.tally import LimitList
from ppdispatch.problems.chance.gauges import Gauge
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.chance.collapse import MOST_PLANES, Edge, powers_in
from ppdispatch.studies.chance.observing import Observation, observe
from ppdispatch.studies.chance.samples import REPLICATES, Design
from ppdispatch.studies.chance.tails import ROUNDING, Tails
from ppdispatch.studies.chance.watching import WatchList

CONVERGES = LimitId("power_flow", "converged", ("",))

_PILOT = 256  # scenarios that say which limits to watch
_STANDARD_ERRORS = 2.0  # by which the risk that is aimed at lies below the one asked for
_MOST_ALLOWANCE = 0.3  # of the risk
_COLLAPSE_SHARE = 0.02  # of the risk: that of a power flow without a solution
_LEAST_LEFT = 0.5  # of the risk: what the limits get, however many power flows fail


@dataclass(frozen=True)
class Assessment:
    """Arrays are by side that is watched. The excesses are in shares of each quantity's usual size."""

    flows: PowerFlows
    design: Design
    seen: Observation
    places: Ints  # see `WatchList.places`
    limits: list[LimitId]  # each with one element
    unit: Floats  # what an excess of one is in the unit of the limit's column
    gauges: list[tuple[Gauge, int]]
    risk: Floats  # its part of the risk
    quantile: Floats  # the excess that is passed with that probability


class Assessor:
    """For one risk. It keeps the list of the limits to watch, and the allowance for the error of sampling."""

    def __init__(self, flows: PowerFlows, design: Design, responding: Ints, risk: float, joint: bool) -> None:
        example = _pilot(flows, design)
        self._watch = WatchList(example, responding)
        self._limits = LimitList(example)
        self._is_broken = np.zeros(len(self._limits.number), dtype=bool)
        self._risk = risk
        self._joint = joint
        self._allowance = 0.0
        self._edge = Edge.unknown(len(flows.system.units))
        self.side_count = len(self._watch) + MOST_PLANES

    def assess(self, flows: PowerFlows, design: Design, binds: Bools, workers: Workers, caution: float) -> Assessment:
        """`binds` marks, among all sides, those whose margins the plan has had to pay for.

        The margins are for a risk that is lower by the share `caution`.
        """
        pilot = _pilot(flows, design)
        self._watch.extend(flows, pilot, self._is_broken)
        sides = self._watch.sides()
        places = self._watch.places()
        seen = observe(flows, self._limits, sides, design, workers)
        self._is_broken = seen.tally.probability[self._limits.number] > 0

        tails = Tails(seen.excess, seen.weights, self._risk)
        if not self._allowance and design.replicate is not None:
            self._allowance = self._sampling_allowance(seen, design.replicate, tails, binds[places])
        columns = np.concatenate([np.empty(0, dtype=np.int64), *map(self._watch.columns, sides)])
        level = max((1 - caution) * self._risk - self._allowance - seen.lost, _LEAST_LEFT * self._risk)
        risk = self._shared_out(tails, self._limits.number[columns], binds[places], level)
        gauges = [(each.gauge(flows, pilot), len(each.columns)) for each in sides]
        ids = [each.id(pilot) for each in sides]
        found = Assessment(
            flows=flows,
            design=design,
            seen=seen,
            places=places,
            limits=[whole._replace(at=(place,)) for whole in ids for place in whole.at],
            unit=np.concatenate([np.empty(0), *(each.unit(pilot) for each in sides)]),
            gauges=[(gauge, count) for gauge, count in gauges if gauge is not None],
            risk=risk,
            quantile=tails.quantile(risk),
        )
        return self._with_edge(found) if len(self._edge) or seen.lost > _COLLAPSE_SHARE * self._risk else found

    def _with_edge(self, found: Assessment) -> Assessment:
        """The same with a side for each plane that keeps the scenarios from a collapse of the voltages."""
        flows = found.flows
        seen = found.seen
        risk = _COLLAPSE_SHARE * self._risk
        powers = powers_in(flows, found.design.inputs)
        if seen.lost > risk:
            self._edge = self._edge.extended(flows, powers, ~seen.converged)
        count = len(self._edge)
        if not count:
            return found
        excess = self._edge.excess(powers)
        return replace(
            found,
            seen=replace(seen, excess=np.hstack([seen.excess, excess[seen.converged]])),
            places=np.append(found.places, len(self._watch) + np.arange(count)),
            limits=found.limits + [CONVERGES] * count,
            unit=np.append(found.unit, np.full(count, flows.scale.mva)),
            gauges=[*found.gauges, (self._edge.gauge(flows.scale.mva), count)],
            risk=np.append(found.risk, np.full(count, risk)),
            quantile=np.append(found.quantile, Tails(excess, found.design.weights, risk).quantile(risk)),
        )

    def is_met(self, seen: Observation) -> bool:
        """Half of the allowance is enough, which spares rounds that would change next to nothing."""
        return seen.risk(self._joint) <= self._risk - self._allowance / 2 + ROUNDING

    def _sampling_allowance(self, seen: Observation, replicate: Ints, tails: Tails, binds: Bools) -> float:
        """From how much the replicates differ on the frequency with which the limits that bind would be broken."""
        if not binds.any():
            return 0.0
        risk = tails.shared_risk(np.flatnonzero(binds), binds, self._risk) if self._joint else self._risk
        is_broken = seen.excess[:, binds] > tails.quantile(risk)[binds] + VERIFIED_WITHIN
        if self._joint:
            is_broken = is_broken.sum(axis=1, keepdims=True) > 0
        members = replicate[seen.converged] == np.arange(REPLICATES)[:, None]
        frequency = REPLICATES * (members * seen.weights) @ is_broken
        frequency = frequency[:, frequency.any(axis=0)]
        if not frequency.size:
            return 0.0
        standard_error = np.sqrt(frequency.var(axis=0, ddof=1).mean() / REPLICATES)
        return float(min(_STANDARD_ERRORS * standard_error, _MOST_ALLOWANCE * self._risk))

    def _shared_out(self, tails: Tails, limit_of_side: Ints, binds: Bools, level: float) -> Floats:
        """By side: its risk. The sides of one limit share that limit's or, for a joint risk, all share one."""
        group = np.zeros_like(limit_of_side) if self._joint else limit_of_side
        risk = np.full(len(group), level)
        for number in np.flatnonzero(np.bincount(group) > 1):
            members = np.flatnonzero(group == number)
            risk[members] = tails.shared_risk(members, binds, level)
        return risk


def _pilot(flows: PowerFlows, design: Design) -> Measurement:
    _, measurement, converged = flows.solve(design.first(_PILOT).inputs)
    if not converged.any():
        raise SolverError(
            f"None of {len(converged)} scenarios has a power flow that converges, so no margin can be measured. "
            "Check their values with run_probabilistic_power_flow."
        )
    return measurement
