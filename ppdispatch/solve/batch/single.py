"""One large program on the batch solver's kernel. With its fixed pivots, a step takes a tenth of one of Ipopt's."""

from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.model.solution import Solution
from ppdispatch.solve.batch import newton
from ppdispatch.solve.batch.lanes import compile_notice
from ppdispatch.solve.batch.layout import Layout
from ppdispatch.solve.batch.newton import Tuning
from ppdispatch.solve.ipopt import ONE_AT_A_TIME, SUCCEEDED


class _Attempt(NamedTuple):
    """The barrier parameter at which to start, and how to go on."""

    barrier: float
    tuning: Tuning


_WARM = _Attempt(1e-4, Tuning(most_steps=60))
_COLD = (_Attempt(1e-2, Tuning(most_steps=100)), _Attempt(1e-1, Tuning(most_steps=150, least_centring=0.2)))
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


def _keeps(program: Program, rows: Ints, values: Floats) -> bool:
    """Whether these rows keep their bounds, given the values of all rows."""
    return not ((values[rows] < program.row_lower[rows]) | (values[rows] > program.row_upper[rows])).any()


def _solve(program: Program, near: Solution | None, briefly: bool) -> Solution:
    """Run the kernel from one start after another, until it converges."""
    program = program.copy()
    program.free &= program.lower < program.upper
    z = program.within_bounds(program.start if near is None else near.z)
    with ONE_AT_A_TIME, compile_notice():
        layout = Layout(program, np.empty(0, dtype=np.int64), z)
    work = layout.work(wide=False)
    size = layout.size
    free = layout.free

    with compile_notice():
        work.value[:size] = z[free]
        newton.measure(layout.structure, layout.tapes, work, _WARM.tuning)
        rows = work.value[size:].copy()
        gradient = work.residual[:size]
        # A variable that starts at a bound, and costs something, is held there by that cost.
        is_held = np.where(gradient > 0, z[free] == program.lower[free], z[free] == program.upper[free])
        bound_multipliers = np.zeros(len(z))
        bound_multipliers[free] = np.where(is_held, -gradient, 0.0)

        no_multipliers = np.zeros(len(rows))
        starts = [(layout.iterate(z, rows, no_multipliers, bound_multipliers, cold.barrier), cold) for cold in _COLD]
        if near is not None:
            starts.insert(0, (layout.iterate(z, rows, near.multipliers, near.bound_multipliers, _WARM.barrier), _WARM))
        for start, attempt in starts:
            work.memory[layout.iterate_place] = start
            solved = newton.run_one(layout.structure, layout.tapes, layout.pattern, work, attempt.tuning)
            if solved or briefly:
                break

    z[free] = np.clip(work.value[:size], program.lower[free], program.upper[free])
    multipliers = layout.multipliers(work.memory[layout.iterate_place][None])[0]
    bound_multipliers[free] = multipliers[:size]
    rows = work.value[size:].copy()
    return Solution(
        z=z,
        multipliers=multipliers[size:],
        bound_multipliers=bound_multipliers,
        rows=rows,
        objective=float(rows[OBJECTIVE]),
        solved=solved,
        status=SUCCEEDED if solved else "Not_Converged",
    )
