"""What a plan does in the scenarios."""

from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Bools, Floats
from ppdispatch.inputs.values import Inputs
from ppdispatch.power_flow.flows import PowerFlows
from ppdispatch.power_flow.tally import LimitList, Tally
from ppdispatch.solve.workers import Workers
from ppdispatch.studies.chance.samples import Design
from ppdispatch.studies.chance.watching import Sides


@dataclass(frozen=True)
class Observation:
    """Arrays have a row for each scenario that converged. Their `weights` fall short of 1 by the others'."""

    converged: Bools  # by scenario
    weights: Floats
    excess: Floats  # by side that is watched
    imbalance: Floats  # by island: what the units that respond give beyond their set-points, in MW
    cost: Floats
    violated: Bools
    tally: Tally

    @property
    def lost(self) -> float:
        """The probability that the power flow has no solution."""
        return 0.0 if self.converged.all() else max(1 - float(self.weights.sum()), 0.0)

    def risk(self, joint: bool) -> float:
        """That of any limit, or of the likeliest."""
        return self.lost + float(self.weights @ self.violated if joint else self.tally.probability.max(initial=0))

    @property
    def expected_cost(self) -> float:
        return float(self.weights @ self.cost / self.weights.sum())


def observe(flows: PowerFlows, limits: LimitList, sides: list[Sides], design: Design, workers: Workers) -> Observation:
    tasks = (
        (flows, limits, sides, design.inputs.take(rows), design.weights[rows]) for rows in flows.chunks(len(design))
    )
    parts = list(workers.map(_observe_chunk, tasks))
    return Observation(
        converged=np.concatenate([part.converged for part in parts]),
        weights=np.concatenate([part.weights for part in parts]),
        excess=np.concatenate([part.excess for part in parts]),
        imbalance=np.concatenate([part.imbalance for part in parts]),
        cost=np.concatenate([part.cost for part in parts]),
        violated=np.concatenate([part.violated for part in parts]),
        tally=sum((part.tally for part in parts), limits.nothing()),
    )


def _observe_chunk(
    flows: PowerFlows, limits: LimitList, sides: list[Sides], inputs: Inputs, weights: Floats
) -> Observation:
    state, measurement, converged = flows.solve(inputs)
    weights = weights[converged]
    tally, violated = limits.count(measurement, weights)
    balancing = flows.solver.balancing
    network = flows.system.network
    in_island = network.island[balancing.reference, None] == np.arange(len(network.reference))
    return Observation(
        converged=converged,
        weights=weights,
        excess=np.hstack([np.empty((len(weights), 0)), *(each.excess(flows, measurement) for each in sides)]),
        imbalance=(state.balancing_p - flows.solver.controls.p[balancing.units]) @ in_island,
        cost=measurement.points.totals["cost"],
        violated=violated,
        tally=tally,
    )
