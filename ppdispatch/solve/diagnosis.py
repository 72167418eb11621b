"""Solve a program in earnest: with other starts and settings, and, failing those, find its least relaxation."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.errors import SolverError
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.model.solution import DIVERGED, INFEASIBLE, Solution
from ppdispatch.solve.ipopt import ADAPTIVE, STRICT, Ipopt
from ppdispatch.solve.single import attempt

UNBOUNDED = (
    "The cost falls without end: units at different prices can trade without limit. Give them min_p_mw and max_p_mw."
)
_NOTHING = 1e-7  # a relaxation, in units of elasticity, that is only the solver's tolerance
_SETPOINT_ELASTICITY = 0.1  # moving a set-point is the last resort, so it weighs more than a limit
_CROSSED_ELASTICITY = 1.1  # of two bounds that cross, the upper one is blamed
_RUNAWAY = 1e8  # no variable of a bounded program gets this large
_RETRY_STEPS = 300
_STAY_NEAR_START: dict[str, Any] = {"mu_init": 1e-3, "bound_push": 1e-5, "bound_frac": 1e-5}
_RESCALED: dict[str, Any] = ADAPTIVE | {"nlp_scaling_max_gradient": 1.0}


class NoSolution(Exception):
    """A program is infeasible. `z` is its least relaxation: the point that breaks its limits least.

    `remark` is a rule's `obstacle` where only whole values of its integers are in the way, and otherwise empty.
    """

    def __init__(self, z: Floats, remark: str = "") -> None:
        super().__init__(z, remark)
        self.z = z
        self.remark = remark

    def __str__(self) -> str:
        return f"{self.remark}No point keeps all limits."


class _Relaxation(NamedTuple):
    """The point at which the limits are relaxed least in sum, and the most by which one of them is."""

    z: Floats
    largest: float


def solve_or_diagnose(program: Program, remark: str = "", *, strictly: bool = False) -> Solution:
    """The optimum with the integers relaxed. Raises `NoSolution` with this remark, or `SolverError`."""
    first = attempt(program, strictly=strictly)
    if first.solved:
        return first
    relaxation = _least_relaxation(program)

    # A local solver can be misled, so the verdict stands only if no other way leads to a solution.
    retries = [(program.start, _RESCALED)]
    if relaxation is not None:
        retries.insert(0, (relaxation.z, _STAY_NEAR_START))
    for start, options in retries:
        solver = Ipopt(program, max_iter=_RETRY_STEPS, **(options | STRICT if strictly else options))
        retry = solver.solve(program, replace(first, z=start))
        if retry.solved:
            return retry

    if relaxation is not None and relaxation.largest > _NOTHING:
        raise NoSolution(relaxation.z, remark)
    if ran_away(program, first):
        raise SolverError(UNBOUNDED)
    verdict = "its limits can be kept" if relaxation is not None else "no relaxation of its limits helped"
    raise SolverError(
        f"Ipopt found no optimum ({first.status}), though {verdict}. "
        "Look for extreme impedances or costs; pandapower.diagnostic(net) lists many such faults."
    )


def ran_away(program: Program, failed: Solution) -> bool:
    """Whether a failed attempt ended as one does whose objective has no lower bound."""
    return failed.status == DIVERGED or np.abs(failed.z[program.free]).max(initial=0) > _RUNAWAY


def with_slacks(program: Program, elasticity: Floats) -> tuple[Program, Ints]:
    """A copy that minimises the sum of its rows' slacks, and the entries of those slacks.

    row_lower <= row + elasticity * (slack_up - slack_down) <= row_upper
    """
    elastic = program.copy()
    elastic.terms = [term for term in program.terms if (term.rows != OBJECTIVE).any()]
    slacks = []
    for sign, bound in ((1.0, program.row_lower), (-1.0, program.row_upper)):
        rows = np.flatnonzero((elasticity > 0) & np.isfinite(bound))
        slack = elastic.variables(np.zeros(len(rows)), np.inf)
        elastic.add_linear(rows, sign * elasticity[rows], slack)
        elastic.add_linear(OBJECTIVE, 1.0, slack)
        slacks.append(slack)
    return elastic, np.concatenate(slacks)


def _least_relaxation(program: Program) -> _Relaxation | None:
    """Relax the limits alone, and if that is not enough, the set-points too."""
    for setpoints in (False, True):
        with_rows = _with_bounds_as_rows(program, setpoints=setpoints)
        elastic, slacks = with_slacks(with_rows, with_rows.row_elasticity)
        for options in ({}, ADAPTIVE):
            solution = Ipopt(elastic, **options).solve(elastic)
            if solution.solved:
                return _Relaxation(solution.z[: len(program.lower)], float(solution.z[slacks].max(initial=0)))
            if solution.status == INFEASIBLE:
                break
    return None


def _with_bounds_as_rows(program: Program, *, setpoints: bool) -> Program:
    """A copy in which the elastic bounds on entries of `z` are rows, so that they can have slacks."""
    entries = np.flatnonzero((program.elasticity > 0) & (setpoints | ~program.setpoint))
    elasticity = program.elasticity[entries] * np.where(program.setpoint[entries], _SETPOINT_ELASTICITY, 1.0)
    lower = program.lower[entries]
    upper = program.upper[entries]
    twin = program.copy()

    # Bounds that cross each other get a row each, since a row must have room before it can be relaxed.
    crossed = lower > upper
    rows = twin.constraints(lower, np.where(crossed, np.inf, upper), elasticity=elasticity)
    twin.add_linear(rows, 1.0, entries)
    rows = twin.constraints(-np.inf, upper[crossed], elasticity=_CROSSED_ELASTICITY * elasticity[crossed])
    twin.add_linear(rows, 1.0, entries[crossed])

    twin.start[entries] = np.clip(program.start[entries], lower, upper)
    twin.lower[entries] = -np.inf
    twin.upper[entries] = np.inf
    twin.free[entries] = True
    return twin
