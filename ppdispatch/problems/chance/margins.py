"""Margins as rows of a program: exact at the last policy, where they were sampled, and a model near it.

A limit's excess in the scenarios is split into a part that follows its island's imbalance, and the rest:

    excess = mean + slope * (imbalance - its mean) + rest

Participation changes only the slope. For normal inputs, the quantile of that sum is the cone of Bienstock, Chertkov
and Harnett (2014). Here the imbalance has its own quantile on each side, so that it may be skewed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.equations import apply
from ppdispatch.model.block import Block
from ppdispatch.points.points import Points
from ppdispatch.problems.chance.gauges import Gauge
from ppdispatch.problems.chance.response import Policy, PolicyEntries, Responders

_NO_REST = 1e-4  # below this, the cone would have a corner, and its two straight sides serve instead


@dataclass(frozen=True)
class Margins:
    """By limit, in shares of its quantity's usual size. Powers are in the solver's units."""

    gauges: list[tuple[Gauge, int]]  # in order, each with its number of limits
    quantile: Floats  # of the excess at the last plan: what must not be above zero
    slope: Floats
    rest: Floats  # its quantile, less its mean
    mean_imbalance: Floats
    imbalance_up: Floats  # its upper quantile, less its mean
    imbalance_down: Floats
    by_participation: Floats  # (limits, units that respond): the change of the slope
    by_share: Floats  # (limits, plants): the change of the quantile
    by_power: Floats  # (limits, all units' P and then their Q): what the quantile changes more than its gauge


@dataclass(frozen=True)
class MarginEntries:
    """By limit: the row that holds its margin, and the variable by which that falls short."""

    rows: Ints
    shortfall: Ints


def _cone(rest: Any, following: Any) -> tuple[Any]:
    return (apply("sqrt", rest * rest + following * following),)


def add_margins(
    block: Block, margins: Margins, responders: Responders, policy: PolicyEntries, last: Policy, last_points: Points
) -> MarginEntries:
    """margin >= quantile + its change by the shares, the powers and the participation - shortfall"""
    program = block.program
    margin = program.variables(np.full(len(margins.quantile), -np.inf), np.inf, margins.quantile)
    shortfall = program.variables(np.zeros(len(margin)), np.inf, np.maximum(margins.quantile, 0))
    last_powers = np.nan_to_num(np.append(last_points.p, last_points.q)) / block.scale.mva
    most = margins.by_share @ last.share + margins.by_power @ last_powers - margins.quantile
    if responders.is_chosen:
        most = most + _modelled(margins)
    rows = program.constraints(-np.inf, most)
    program.add_linear(rows, -1.0, margin)
    program.add_linear(rows, -1.0, shortfall)
    _add_product(block, rows, margins.by_share, policy.share)
    _add_product(block, rows, margins.by_power, np.append(block.p, block.q))
    if responders.is_chosen:
        _add_model(block, rows, margins, policy, last)

    first = 0
    for gauge, count in margins.gauges:
        gauge.keep(block, last_points, margin[first : first + count])
        first += count
    return MarginEntries(rows, shortfall)


def _following(margins: Margins) -> Floats:
    """The quantile of the part that follows the imbalance, at the last policy."""
    return np.maximum(margins.slope * margins.imbalance_up, -margins.slope * margins.imbalance_down)


def _modelled(margins: Margins) -> Floats:
    """What `_add_model` adds, at the last policy."""
    following = _following(margins)
    spread = np.where(margins.rest > _NO_REST, _cone(margins.rest, following)[0], following)
    return margins.slope * margins.mean_imbalance + spread


def _add_model(block: Block, rows: Ints, margins: Margins, policy: PolicyEntries, last: Policy) -> None:
    """Add slope * mean imbalance + sqrt(rest**2 + following**2) to the rows.

    slope = the last slope + by_participation @ (participation - the last one)
    following >= slope * imbalance_up, and following >= -slope * imbalance_down
    """
    program = block.program
    slope = program.variables(np.full(len(rows), -np.inf), np.inf, margins.slope)
    at_zero = margins.slope - margins.by_participation @ last.participation
    defining = program.constraints(at_zero, at_zero)
    program.add_linear(defining, 1.0, slope)
    _add_product(block, defining, -margins.by_participation, policy.participation)

    following = program.variables(np.full(len(rows), -np.inf), np.inf, _following(margins))
    above = program.constraints(np.zeros((2, len(rows))), np.inf)
    program.add_linear(above, 1.0, following)
    program.add_linear(above, [-margins.imbalance_up, margins.imbalance_down], slope)

    is_curved = margins.rest > _NO_REST
    program.add_linear(rows, margins.mean_imbalance, slope)
    program.add_linear(rows[~is_curved], 1.0, following[~is_curved])
    program.add(_cone, (program.constants(margins.rest[is_curved]), following[is_curved]), (rows[is_curved],))


def _add_product(block: Block, rows: Ints, matrix: Floats, variables: Ints) -> None:
    row, column = np.nonzero(matrix)
    block.program.add_linear(rows[row], matrix[row, column], variables[column])
