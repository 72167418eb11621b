"""Solve a program in earnest: other starts and settings, and, failing those, its least relaxation."""

from dataclasses import dataclass, replace

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.errors import SolverError
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.solve.ipopt import Ipopt, Solution

UNBOUNDED = (
    "The cost falls without end: units at different prices can trade without limit. Give them min_p_mw and max_p_mw."
)
_NOTHING = 1e-7  # a relaxation, in units of `give`, that is only the solver's tolerance
_SETPOINT_GIVE = 0.1  # moving a set-point is the last resort, so it weighs more than a limit
_CROSSED = 1.1  # of two bounds that cross, the upper one is blamed: a ramp that cannot reach a minimum


@dataclass(frozen=True)
class Infeasible:
    """The point that breaks the program's limits least."""

    z: Floats


def solve_or_relax(program: Program, attempt: Solution) -> Solution | Infeasible:
    """The optimum, or else the least relaxation. `attempt` is the caller's first try."""
    if attempt.solved:
        return attempt
    relaxed = _least_relaxation(program)
    # A local solver can be misled, so the verdict stands only if no other way leads to a solution.
    starts = [(program.start, {"mu_strategy": "adaptive", "nlp_scaling_max_gradient": 1.0})]
    if relaxed is not None:
        starts.insert(0, (relaxed[0], {"mu_init": 1e-3, "bound_push": 1e-5, "bound_frac": 1e-5}))
    for start, options in starts:
        retry = Ipopt(program, max_iter=300, **options).solve(program, replace(attempt, z=start))
        if retry.solved:
            return retry
    if relaxed is not None and relaxed[1] > _NOTHING:
        return Infeasible(relaxed[0])
    if ran_away(program, attempt):
        raise SolverError(UNBOUNDED)
    verdict = "its limits can be kept" if relaxed is not None else "no relaxation of its limits helped"
    raise SolverError(
        f"Ipopt found no optimum ({attempt.status}), though {verdict}. "
        "Look for extreme impedances or costs; pandapower.diagnostic(net) lists many such faults."
    )


def ran_away(program: Program, attempt: Solution) -> bool:
    """Whether a failed attempt ended as one does whose objective has no lower bound."""
    return attempt.status == "Diverging_Iterates" or np.abs(attempt.z[program.free]).max(initial=0) > 1e8


def _least_relaxation(program: Program) -> tuple[Floats, float] | None:
    """The point at which the limits give least in sum, and the most that one of them gives there."""
    for setpoints in (False, True):
        elastic, slack = _elastic(program, setpoints)
        for options in ({}, {"mu_strategy": "adaptive"}):
            solution = Ipopt(elastic, **options).solve(elastic)
            if solution.solved:
                return solution.z[: len(program.lower)], float(solution.z[slack].max(initial=0))
            if solution.status == "Infeasible_Problem_Detected":
                break
    return None


def _elastic(program: Program, setpoints: bool) -> tuple[Program, Ints]:
    elastic = program.copy()
    soft = np.flatnonzero((program.give > 0) & (setpoints | ~program.setpoint))
    give = program.give[soft] * np.where(program.setpoint[soft], _SETPOINT_GIVE, 1.0)
    # Bounds that cross each other get a row each, since a row must have room before it can give.
    lower, upper = program.lower[soft], program.upper[soft]
    crossed = lower > upper
    elastic.add_linear(elastic.constraints(lower, np.where(crossed, np.inf, upper), give=give), 1.0, soft)
    elastic.add_linear(elastic.constraints(-np.inf, upper[crossed], give=_CROSSED * give[crossed]), 1.0, soft[crossed])
    elastic.start[soft] = np.clip(program.start[soft], program.lower[soft], program.upper[soft])
    elastic.lower[soft], elastic.upper[soft], elastic.free[soft] = -np.inf, np.inf, True
    return with_slacks(elastic, elastic.row_give)


def with_slacks(program: Program, give: Floats) -> tuple[Program, Ints]:
    """A copy whose rows may give, and whose objective is the sum of what they do; and those amounts' indices."""
    elastic, slack = program.copy(), []
    elastic.terms = [term for term in program.terms if (term.rows != OBJECTIVE).any()]
    for side, bound in ((1.0, program.row_lower), (-1.0, program.row_upper)):
        rows = np.flatnonzero((give > 0) & np.isfinite(bound))
        slack.append(elastic.variables(np.zeros(len(rows)), np.inf))
        elastic.add_linear(rows, side * give[rows], slack[-1])
        elastic.add_linear(OBJECTIVE, 1.0, slack[-1])
    return elastic, np.concatenate(slack)
