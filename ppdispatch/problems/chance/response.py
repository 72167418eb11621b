"""How units follow what comes: participation factors, the share that each plant gives, and the expected cost."""

from dataclasses import dataclass, replace

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.conditions import Conditions
from ppdispatch.model.block import Block, Powers
from ppdispatch.model.parameters import Parameters
from ppdispatch.model.rows import Rows


@dataclass(frozen=True)
class Responders:
    """The `units` that may take up their island's imbalance, and the uncertain `plants` that may be curtailed."""

    units: Ints
    island: Ints
    is_chosen: bool  # whether their participation is a decision
    plants: Ints
    plant_island: Ints
    forecast: Floats  # what each plant has available, in MW


@dataclass(frozen=True)
class Policy:
    """In a scenario, a unit gives its set-point + participation * imbalance, and a plant share * what is available."""

    participation: Floats
    share: Floats


@dataclass(frozen=True)
class Strata:
    """The scenarios in a few groups, by their imbalance. Each array has a row with the means of each group."""

    probability: Floats
    imbalance: Floats  # by island, in MW, under the last policy
    available: Floats  # by plant
    conditions: Conditions  # for their prices


@dataclass(frozen=True)
class PolicyEntries:
    """The variables of a policy."""

    participation: Ints
    share: Ints


def add_policy(block: Block, responders: Responders, last: Policy) -> PolicyEntries:
    """participation >= 0, with a sum of 1 in each island
    0 <= share <= 1, and a plant's set-point = share * forecast
    """
    program = block.program
    if responders.is_chosen:
        participation = program.variables(np.zeros(len(responders.units)), np.inf, last.participation)
        sums = program.constraints(np.ones(responders.island.max() + 1), 1.0)
        program.add_linear(sums[responders.island], 1.0, participation)
    else:
        participation = program.constants(last.participation)
    share = program.variables(np.zeros(len(responders.plants)), 1.0, last.share)
    rows = program.constraints(np.zeros(len(share)), 0.0)
    program.add_linear(rows, 1.0, block.p[0, responders.plants])
    program.add_linear(rows, -responders.forecast / block.scale.mva, share)
    return PolicyEntries(participation, share)


def participate(block: Block, responders: Responders, policy: PolicyEntries, last: Policy, strata: Strata) -> Block:
    """The block's units in each stratum, without a network: a block that serves only to add their costs.

    p = set-point + participation * imbalance    for a unit that responds
    p = share * available                        for a plant

    A share changes the imbalance. That is shared by the last participation, which keeps the rows linear.
    """
    program = block.program
    mva = block.scale.mva
    count = len(strata.probability)
    p = block.p.repeat(count, axis=0)

    surprise = (strata.available - responders.forecast) / mva
    of_island = responders.plant_island[:, None] == np.arange(strata.imbalance.shape[1])
    at_last_shares = (surprise * last.share) @ of_island
    more_surplus = program.variables(np.full(at_last_shares.shape, -np.inf), np.inf)
    rows = program.constraints(-at_last_shares, -at_last_shares)
    program.add_linear(rows, 1.0, more_surplus)
    program.add_linear(rows[:, responders.plant_island], -surprise, policy.share)

    moved = np.union1d(responders.units, responders.plants)
    p[:, moved] = program.variables(np.full((count, len(moved)), -np.inf), np.inf, program.start[p[:, moved]])
    rows = np.zeros(p.shape, dtype=np.int64)
    rows[:, moved] = program.constraints(np.zeros((count, len(moved))), 0.0)
    program.add_linear(rows[:, moved], 1.0, p[:, moved])
    program.add_linear(rows[:, moved], -1.0, block.p[:, moved])
    program.add_linear(rows[:, responders.plants], -surprise, policy.share)
    program.add_linear(rows[:, responders.units], -strata.imbalance[:, responders.island] / mva, policy.participation)
    program.add_linear(rows[:, responders.units], last.participation, more_surplus[:, responders.island])

    q = block.q.repeat(count, axis=0)
    return replace(
        block,
        conditions=strata.conditions,
        rows=Rows.alone(block.system, np.zeros(count, dtype=np.int64), strata.probability),
        parameters=Parameters(program, strata.conditions, restarts=False),
        p=p,
        q=q,
        price=program.constants(strata.conditions.price / block.scale.price),
        in_service=block.in_service.repeat(count, axis=0),
        paid=Powers(p, q, p),
        costs=[],
        built={},
    )
