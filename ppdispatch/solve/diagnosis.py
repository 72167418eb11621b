"""Solve a program in earnest: with other starts and settings, and, failing those, find its least relaxation."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.errors import SolverError
from ppdispatch.model.program import Program
from ppdispatch.model.solution import DIVERGED, INFEASIBLE, Solution
from ppdispatch.solve.continuation import continuation
from ppdispatch.solve.integers import Integers
from ppdispatch.solve.ipopt import ADAPTIVE, STRICT, Ipopt
from ppdispatch.solve.relaxation import CLEARLY_SOME, NOTHING, Elastic, elastic
from ppdispatch.solve.single import by_ipopt, by_structure, roughly

UNBOUNDED = (
    "The cost falls without end: units at different prices can trade without limit. Give them min_p_mw and max_p_mw."
)
_RUNAWAY = 1e8  # no variable of a bounded program gets this large
_RETRY_STEPS = 300
# Relaxations, in units of elasticity, of a rough solve. Its barrier keeps each a little above zero.
_BEYOND_ROUGHNESS = 1e-4
_BEYOND_DOUBT = 1e-2
_NO_MORE = 1.01  # times a total relaxation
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
    total: float


def solve_or_diagnose(program: Program, remark: str = "", *, strictly: bool = False) -> Solution:
    """The optimum with the integers relaxed. Raises `NoSolution` with this remark, or `SolverError`."""
    if program.extension and not (program.is_convex or strictly) and (found := _on_the_kernel(program, remark)):
        return found
    quick = None if strictly else by_structure(program)
    if quick is not None and not quick.solved:
        quick = _after_quick_failure(program, quick, remark)
    if quick is not None and quick.solved:
        return quick

    first = by_ipopt(program, strictly=strictly)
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

    if relaxation is not None and relaxation.largest > NOTHING:
        raise _verdict(program, relaxation, remark)
    if ran_away(program, first):
        raise SolverError(UNBOUNDED)
    verdict = "its limits can be kept" if relaxation is not None else "no relaxation of its limits helped"
    raise SolverError(
        f"Ipopt found no optimum ({first.status}), though {verdict}. "
        "Look for extreme impedances or costs; pandapower.diagnostic(net) lists many such faults."
    )


def _on_the_kernel(program: Program, remark: str) -> Solution | None:
    """For one that extends a solved program, and may well have no solution. None where that does not settle it."""
    first = by_structure(program, briefly=True)
    if first is None or first.solved:
        return first
    nearest = nearest_point(program)
    if nearest is None:
        return None
    if nearest.largest <= _BEYOND_DOUBT and (retry := by_structure(_started_at(program, nearest.z))) and retry.solved:
        return retry
    if nearest.largest > _BEYOND_ROUGHNESS:
        raise NoSolution(nearest.z, remark)
    return None


def nearest_point(program: Program) -> _Relaxation | None:
    """Roughly the least relaxation of a program with an extension. None unless the kernel suits it, and finds one."""
    relaxed = elastic(program, setpoints=False)
    solution = roughly(relaxed.program)
    if solution is not None and not solution.solved and (continued := continuation(program)):
        relaxed = continued
        solution = roughly(relaxed.program)
    return _relaxation(program, relaxed, solution) if solution is not None and solution.solved else None


def _started_at(program: Program, z: Floats) -> Program:
    restarted = program.copy()
    restarted.start = z
    restarted.has_good_start = True
    return restarted


def _after_quick_failure(program: Program, failed: Solution, remark: str) -> Solution | None:
    """Ipopt would take many times as long to fail on a large program. So the quick solver seeks the reason first.

    Raises where that is clear. Returns a solution if the search for it has led to one.
    """
    if failed.status == DIVERGED:
        raise SolverError(UNBOUNDED)
    for setpoints in (False, True):
        relaxed = elastic(program, setpoints=setpoints)
        solution = by_structure(relaxed.program)
        if solution is None or solution.status != INFEASIBLE:
            break
    if solution is None or not solution.solved:
        return None
    relaxation = _relaxation(program, relaxed, solution)
    if program.is_convex and relaxation.largest > CLEARLY_SOME:
        raise _verdict(program, relaxation, remark)
    retry = by_structure(_started_at(program, relaxation.z), briefly=True)
    if (retry is None or not retry.solved) and relaxation.largest > CLEARLY_SOME:
        raise _verdict(program, relaxation, remark)
    return retry


def _verdict(program: Program, relaxation: _Relaxation, remark: str) -> NoSolution:
    """With whole values of the integers, if those need no more relaxation.

    Nothing costs anything in a relaxation. So its integers lie anywhere, and its point can seem to break limits that
    are in nobody's way.
    """
    integers = Integers.linear(program)
    if not integers.is_decided(relaxation.z[None])[0]:
        fixed = program.case(integers.fixed(integers.candidates(relaxation.z)[0]))
        relaxed = elastic(fixed, setpoints=False)
        solution = by_structure(relaxed.program) or by_ipopt(relaxed.program)
        if solution.solved and solution.objective <= _NO_MORE * relaxation.total:
            relaxation = _relaxation(program, relaxed, solution)
    return NoSolution(relaxation.z, remark)


def ran_away(program: Program, failed: Solution) -> bool:
    """Whether a failed attempt ended as one does whose objective has no lower bound."""
    return failed.status == DIVERGED or np.abs(failed.z[program.free]).max(initial=0) > _RUNAWAY


def _least_relaxation(program: Program) -> _Relaxation | None:
    """Relax the limits alone, and if that is not enough, the set-points too."""
    for setpoints in (False, True):
        relaxed = elastic(program, setpoints=setpoints)
        for options in ({}, ADAPTIVE):
            solution = Ipopt(relaxed.program, **options).solve(relaxed.program)
            if solution.solved:
                return _relaxation(program, relaxed, solution)
            if solution.status == INFEASIBLE:
                break
    return None


def _relaxation(program: Program, relaxed: Elastic, solution: Solution) -> _Relaxation:
    largest = float(solution.z[relaxed.slacks].max(initial=0))
    return _Relaxation(solution.z[: len(program.lower)], largest, solution.objective)
