"""The program of least relaxation, whose solution says which limits are in the way of the original's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.cases import NO_OVERRIDES, Cases
from ppdispatch.model.indicators import Governed
from ppdispatch.model.program import OBJECTIVE, Program

NOTHING = 1e-7  # a relaxation, in units of elasticity, that is only the solver's tolerance
CLEARLY_SOME = 1e-5  # one that no other start or solver is likely to do without
_SETPOINT_ELASTICITY = 0.1  # moving a set-point is the last resort, so it weighs more than a limit
_SOFT = 10.0  # an elasticity
_FAR = 100.0  # times the greatest range: what no diagnosis asks of a single variable
_CROSSED_ELASTICITY = 1.1  # of two bounds that cross, the upper one is blamed


class Elastic(NamedTuple):
    """A program that minimises the sum of its `slacks`. Its first entries are those of the original."""

    program: Program
    slacks: Ints
    varying: Ints  # the entries that take the bounds of the original's cases

    def cases(self, original: Cases) -> Cases:
        return replace(original, index=self.varying)


def elastic(program: Program, *, setpoints: bool, varying: Ints = NO_OVERRIDES.index) -> Elastic:
    """With slacks on the limits, and on the `setpoints` too if so asked. Cases may bound the `varying` entries."""
    weight = np.where(program.setpoint, _SETPOINT_ELASTICITY if setpoints else 0.0, 1.0)
    elasticity = program.elasticity * weight
    entries = np.flatnonzero(elasticity)
    twin = program.copy()
    shared = np.setdiff1d(entries, varying)
    _add_bounds_as_rows(twin, shared, elasticity[shared])

    # A row's bounds cannot differ between cases. So a stand-in takes them, and the entry should equal that.
    is_elastic = elasticity[varying] > 0
    tied = varying[is_elastic]
    bounded = varying.copy()
    bounded[is_elastic] = twin.variables(
        program.lower[tied], program.upper[tied], program.start[tied], free=program.free[tied]
    )
    rows = twin.constraints(np.zeros(len(tied)), 0.0, elasticity=elasticity[tied])
    twin.add_linear(rows, 1.0, tied)
    twin.add_linear(rows, -1.0, bounded[is_elastic])

    twin.start[entries] = np.clip(program.start[entries], program.lower[entries], program.upper[entries])
    twin.lower[entries] = -np.inf
    twin.upper[entries] = np.inf
    twin.free[entries] = True
    _keep_zero_without_indicator(twin)
    return Elastic(*with_slacks(twin, twin.row_elasticity), bounded)


def with_slacks(program: Program, elasticity: Floats) -> tuple[Program, Ints]:
    """A copy that minimises the sum of its rows' slacks, and the entries of those slacks.

    row_lower <= row + elasticity * (slack_up - slack_down) <= row_upper
    """
    twin = program.without_objective()
    twin.row_lower[program.indicators.cuts] = -np.inf
    slacks = []
    for sign, bound in ((1.0, program.row_lower), (-1.0, program.row_upper)):
        rows = np.flatnonzero((elasticity > 0) & np.isfinite(bound))
        slack = twin.variables(np.zeros(len(rows)), np.inf)
        twin.add_linear(rows, sign * elasticity[rows], slack)
        twin.add_linear(OBJECTIVE, 1.0, slack)
        slacks.append(slack)
    return twin, np.concatenate(slacks)


def softly_elastic(program: Program) -> Elastic:
    """With slacks only on the rows that are to be blamed first, such as a cap."""
    elasticity = np.where(program.row_elasticity >= _SOFT, program.row_elasticity, 0.0)
    return Elastic(*with_slacks(program, elasticity), NO_OVERRIDES.index)


def _keep_zero_without_indicator(program: Program) -> None:
    """A governed variable may leave its range, but not while its indicator is zero: |variable| <= far * indicator"""
    variable, indicator, lower, upper = program.indicators.governed
    if not len(variable):
        return
    far = _FAR * (np.abs(program.lower[[lower, upper]]).max() + 1)
    rows = program.constraints(-np.inf, np.zeros((2, len(variable))))
    program.add_linear(rows, np.array([[1.0], [-1.0]]), variable)
    program.add_linear(rows, -far, indicator)
    least, most = (np.full(len(variable), program.constants(end)) for end in (-far, far))
    program.indicators = replace(
        program.indicators.with_rows(rows), governed=Governed(variable, indicator, least, most)
    )
    program.reactive = program.reactive.with_rows(rows[:, np.isin(variable, program.reactive.entries)])


def _add_bounds_as_rows(program: Program, entries: Ints, elasticity: Floats) -> None:
    """lower <= entry <= upper. Bounds that cross get a row each, since only a row with room can be relaxed."""
    lower = program.lower[entries]
    upper = program.upper[entries]
    crossed = lower > upper
    rows = program.constraints(lower, np.where(crossed, np.inf, upper), elasticity=elasticity)
    program.add_linear(rows, 1.0, entries)
    rows = program.constraints(-np.inf, upper[crossed], elasticity=_CROSSED_ELASTICITY * elasticity[crossed])
    program.add_linear(rows, 1.0, entries[crossed])
