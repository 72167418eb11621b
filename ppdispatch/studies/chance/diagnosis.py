"""Where the margins do not fit: the limits in the way, and the least risk that can be met."""

import math

import pandas as pd

from ppdispatch.errors import InfeasibleError
from ppdispatch.grid.system import System
from ppdispatch.points.owners import owners
from ppdispatch.problems.violations import violation_table
from ppdispatch.results.power_flow import NOT_CONVERGED
from ppdispatch.solve.watch import OutOfTime, current
from ppdispatch.studies.chance.responding import Plan
from ppdispatch.studies.chance.rounds import Outcome, Rounds
from ppdispatch.studies.infeasibility import limit_lines

GREATEST_RISK = 0.5  # above it, a limit's quantile lies on the wrong side of its median

_BRACKET = 1.1  # the ratio of a risk that is met to one that is not, at which the search ends
_DIGITS = 2


def cannot_meet(system: System, rounds: Rounds, risk: float, outcome: Outcome, first: Plan) -> InfeasibleError:
    """The error for a `risk` whose search, from the `first` plan, has ended in this outcome."""
    found = [(0, *owners(system, limit)[0], limit.column, lack) for limit, lack in outcome.shortfall]
    violations = violation_table(system, found).drop(columns="row").reset_index(drop=True)
    lines = [f"No set-points keep the risk at {risk:g}."]
    if len(violations):
        lines = [f"{lines[0]} The margins of these limits do not fit:", *limit_lines(system, violations)]
    if outcome.lost > 0:
        lines.append(f"The power flow has no solution with a probability of {outcome.lost:.3g}, which counts too.")
        rows = [*violations.itertuples(index=False), (*NOT_CONVERGED, outcome.lost)]
        violations = pd.DataFrame(rows, columns=violations.columns)

    least_risk = None
    try:
        least_risk = _least_risk(rounds, risk, first)
    except OutOfTime:
        lines.append(f"The time limit ({current().limit_in_words}) ended the search for a risk that can be met.")
    else:
        none = f"Not even a risk of {GREATEST_RISK:g} can be met."
        lines.append(none if least_risk is None else f"The least risk that can be met is about {least_risk:g}.")
    lines.append("This verdict is that of a local search.")
    error = InfeasibleError("\n".join(lines), violations)
    error.least_risk = least_risk
    return error


def _least_risk(rounds: Rounds, missed: float, first: Plan) -> float | None:
    """By bisection on a logarithmic scale. It is one at which a plan was found."""

    def can_be_met(risk: float) -> bool:
        return any(outcome.meets_risk for outcome in rounds.outcomes(risk, first))

    if missed >= GREATEST_RISK or not can_be_met(GREATEST_RISK):
        return None
    met = GREATEST_RISK
    while met > _BRACKET * missed:
        middle = float(f"{math.sqrt(met * missed):.{_DIGITS}g}")
        if not missed < middle < met:
            break
        if can_be_met(middle):
            met = middle
        else:
            missed = middle
    return met
