"""One large program on the batch solver's kernel. With its fixed pivots, a step takes a tenth of one of Ipopt's."""

from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.model.solution import INFEASIBLE, SUCCEEDED, Solution
from ppdispatch.solve.batch import panels
from ppdispatch.solve.batch.lanes import compile_notice
from ppdispatch.solve.batch.layout import Layout
from ppdispatch.solve.batch.ldl import BLOCK, Pattern
from ppdispatch.solve.batch.long_rows import long_rows_as_equations
from ppdispatch.solve.batch.newton import LEAST_DAMPING, Tuning, advance, assemble
from ppdispatch.solve.batch.residuals import (
    FAR_FROM_FEASIBLE,
    NEARLY,
    has_converged,
    has_run_away,
    looks_infeasible,
    measure,
)
from ppdispatch.solve.batch.work import ALLOWED_GAP, DAMPING, GAP, PRIMAL_ERROR, Work
from ppdispatch.solve.ipopt import ONE_AT_A_TIME
from ppdispatch.solve.watch import current


class _Attempt(NamedTuple):
    """The barrier parameter at which to start, and how to go on."""

    barrier: float
    tuning: Tuning
    least_damping: float = LEAST_DAMPING


_WARM = _Attempt(1e-4, Tuning(most_steps=60))
_GUIDED = _Attempt(1e-2, Tuning(most_steps=100))  # from a start that is near the optimum, but has no multipliers
# From far away, a small barrier lets the iterates reach their bounds before they are feasible, where they then creep.
_COLD = _Attempt(1e2, Tuning(most_steps=300))
_CAREFUL = _Attempt(1.0, Tuning(most_steps=300, least_centring=0.2))
# Moves after an outage cost nothing, and may have far to go. They get there only while the barrier lasts.
_PATIENT = _Attempt(1e-3, Tuning(most_steps=250, least_centring=0.75), least_damping=3e-5)
# Where the objective is flat, only the barrier and the damping keep steps short. So these stop on the central path.
_ROUGH = [_Attempt(first, Tuning(most_steps=120, barrier=1e-6), least_damping=1e-3) for first in (1e-2, 1.0)]
_SLIDING_STEPS = 12  # at that barrier; then the damping grows, until steps do nothing but meet the equations
_ROUGH_DAMPING_GROWTH = 3.0
_ROUGH_DUAL_FACTOR = 1e4  # on the tolerance, by then
_NOT_CONVERGED = "Not_Converged"
_CREEPING_STEPS = 20
_LEAST_SHRINKING = 0.8  # of an error, over those steps
_STALLED_STEPS = 10  # in a row, all nearly feasible
_MANY_LAZY_ROWS = 5000  # sets of lazy rows times operating points, from which it pays to leave them out at first
_MARGIN = 10.0  # a set of lazy rows is taken in once it uses more than a tenth of its room


def solve_single(program: Program, near: Solution | None, briefly: bool) -> Solution:
    """Solve from the program's start, or from a solution near by. `briefly` makes one attempt only.

    A step's work grows with the cube of the number of sets of lazy rows, so a long program takes in only those needed.
    """
    has_many = len(program.lazy_rows) * program.operating_points > _MANY_LAZY_ROWS
    left_out = list(program.lazy_rows) if near is None and has_many else []
    while left_out:
        rows = np.concatenate(left_out)
        trial = program.copy()
        trial.row_lower[rows] = -np.inf
        trial.row_upper[rows] = np.inf
        solution = _solve(trial, None, briefly)
        if not solution.solved:
            break
        if _keeps(program, rows, solution.rows):
            return solution
        magnified = _MARGIN * solution.rows
        left_out = [
            lazy for lazy in left_out if _keeps(program, lazy, solution.rows) and _keeps(program, lazy, magnified)
        ]
    return _solve(program, near, briefly)


def solve_roughly(program: Program) -> Solution:
    """A feasible point near the optimum of a program whose objective is flat, as that of a least relaxation is."""
    return _solve_by(program, None, _ROUGH)


def _keeps(program: Program, rows: Ints, values: Floats) -> bool:
    """Whether these rows keep their bounds, given the values of all rows."""
    return not ((values[rows] < program.row_lower[rows]) | (values[rows] > program.row_upper[rows])).any()


def _solve(program: Program, near: Solution | None, briefly: bool) -> Solution:
    attempts = [_COLD, _CAREFUL]
    if program.has_good_start:
        attempts.insert(0, _GUIDED)
    if program.extension and not program.is_convex:
        attempts.insert(0 if program.extension.has_moves else 1, _PATIENT)
    if near is not None:
        attempts.insert(0, _WARM)
    return _solve_by(program, near, attempts[:1] if briefly else attempts)


def _solve_by(program: Program, near: Solution | None, attempts: list[_Attempt]) -> Solution:
    """One solve, with the long rows as equations."""
    current().check()
    sparse = long_rows_as_equations(program)
    return sparse.original(_from_each_start(sparse.program, near and sparse.extended(near), attempts))


def _from_each_start(program: Program, near: Solution | None, attempts: list[_Attempt]) -> Solution:
    """Run the kernel from one start after another, until it converges. The program is a copy, and may be changed."""
    program.free &= program.lower < program.upper
    z = program.within_bounds(program.start if near is None else near.z)
    with ONE_AT_A_TIME, compile_notice():
        layout = Layout(program, np.empty(0, dtype=np.int64), z, wide=False)
    work = layout.work()
    size = layout.size
    free = layout.free

    with compile_notice():
        work.value[:size] = z[free]
        measure(layout.structure, layout.tapes, work, 0.0)
        rows = work.value[size:].copy()
        gradient = work.residual[:size]
        # A variable that starts at a bound, and costs something, is held there by that cost.
        is_held = np.where(gradient > 0, z[free] == program.lower[free], z[free] == program.upper[free])
        bound_multipliers = np.zeros(len(z))
        bound_multipliers[free] = np.where(is_held, -gradient, 0.0)

        for attempt in attempts:
            multipliers = (np.zeros(len(rows)), bound_multipliers)
            if near is not None and attempt is _WARM:
                multipliers = (near.multipliers, near.bound_multipliers)
            work.memory[layout.iterate_place] = layout.iterate(z, rows, *multipliers, attempt.barrier)
            status = (_iterate_roughly if attempt in _ROUGH else iterate)(
                layout, work, attempt.tuning, attempt.least_damping
            )
            if status == SUCCEEDED:
                break

    z[free] = np.clip(work.value[:size], program.lower[free], program.upper[free])
    last = work.memory[layout.iterate_place][None]
    bound_multipliers[free] = layout.bound_multipliers(last)[0]
    rows = work.value[size:].copy()
    return Solution(
        z=z,
        multipliers=layout.row_multipliers(last)[0],
        bound_multipliers=bound_multipliers,
        rows=rows,
        objective=float(rows[OBJECTIVE]),
        solved=status == SUCCEEDED,
        status=status,
    )


def iterate(layout: Layout, work: Work, tuning: Tuning, least_damping: float = LEAST_DAMPING) -> str:
    """Step from the iterate in `work`, and return the verdict. That of infeasibility is only a guess."""
    dense = panels.allocate_dense(layout.pattern)
    work.progress[DAMPING] = LEAST_DAMPING
    stalled_steps = 0
    history: list[Floats] = []
    for step in range(tuning.most_steps):
        measure(layout.structure, layout.tapes, work, tuning.barrier)
        objective = work.value[layout.size + OBJECTIVE]
        current().tick("Interior point", step, objective, work.progress[GAP] / max(abs(objective), 1.0))
        if has_converged(work.progress, primal_factor=1.0, dual_factor=1.0, gap_factor=1.0):
            return SUCCEEDED
        # Of many thousand constraints, a degenerate one can stall just short of the tolerance.
        is_nearly_solved = has_converged(work.progress, primal_factor=NEARLY, dual_factor=1.0, gap_factor=1.0)
        stalled_steps = stalled_steps + 1 if is_nearly_solved else 0
        if stalled_steps >= _STALLED_STEPS:
            return SUCCEEDED
        history.append(work.progress[[PRIMAL_ERROR, GAP]])
        if looks_infeasible(work.progress, tuning.most_multiplier) or _is_creeping(history):
            return INFEASIBLE
        if has_run_away(work.progress):
            break
        _step(layout, work, dense, tuning, least_damping)
    return _NOT_CONVERGED


def _iterate_roughly(layout: Layout, work: Work, tuning: Tuning, least_damping: float) -> str:
    """The same, to a feasible point near the central path."""
    dense = panels.allocate_dense(layout.pattern)
    work.progress[DAMPING] = LEAST_DAMPING
    steps_at_barrier = 0
    for step in range(tuning.most_steps):
        measure(layout.structure, layout.tapes, work, tuning.barrier)
        current().tick("Least relaxation", step, work.value[layout.size + OBJECTIVE], work.progress[GAP])
        steps_at_barrier += int(work.progress[GAP] <= work.progress[ALLOWED_GAP])
        late_steps = max(steps_at_barrier - _SLIDING_STEPS, 0)
        dual_factor = _ROUGH_DUAL_FACTOR if late_steps else 1.0
        if has_converged(work.progress, primal_factor=1.0, dual_factor=dual_factor, gap_factor=1.0):
            return SUCCEEDED
        if has_run_away(work.progress) or looks_infeasible(work.progress, tuning.most_multiplier):
            break
        _step(layout, work, dense, tuning, least_damping * _ROUGH_DAMPING_GROWTH ** min(late_steps, _SLIDING_STEPS))
    return _NOT_CONVERGED


def _is_creeping(history: list[Floats]) -> bool:
    """Whether the iterates are far from feasible, and have long come no nearer, nor has their gap shrunk."""
    if len(history) <= _CREEPING_STEPS or history[-1][0] < FAR_FROM_FEASIBLE:
        return False
    before, *since = history[-1 - _CREEPING_STEPS :]
    return bool((np.array(since) > _LEAST_SHRINKING * before).all())


def _step(layout: Layout, work: Work, dense: panels.Dense, tuning: Tuning, least_damping: float) -> None:
    """One step from an iterate that has just been measured."""
    work.progress[DAMPING] = max(work.progress[DAMPING], least_damping)

    def factorise() -> float:
        assemble(layout.structure, work, tuning)
        return panels.factorise(layout.pattern, layout.panels, work.matrix, dense)

    negative_eigenvalues = factorise()
    if negative_eigenvalues != len(work.unknown) // 2:
        measure(layout.structure, layout.tapes, work, tuning.barrier)  # restores the Hessian
        _drop_concave_curvature(layout.pattern, work.matrix)
        negative_eigenvalues = factorise()
    advance(layout.structure, layout.pattern, work, tuning, negative_eigenvalues)


def _drop_concave_curvature(pattern: Pattern, hessian: Floats) -> None:
    """Clear the rows and columns whose diagonal is negative.

    At a negative price losses pay, so that step's cost is concave. Its tangent then lies above it, and a step on the
    tangent is safe. Damping alone would hold back all other steps too.
    """
    size = len(pattern.starts) - 1
    between_variables = hessian[::BLOCK]
    is_concave = between_variables[:size] < 0
    in_concave_column = np.repeat(is_concave, np.diff(pattern.starts))
    between_variables[np.append(is_concave, in_concave_column | is_concave[pattern.rows])] = 0.0
