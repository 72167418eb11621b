"""One large program on the batch solver's kernel. With its fixed pivots, a step takes a tenth of one of Ipopt's."""

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import Program
from ppdispatch.solve.batch import newton
from ppdispatch.solve.batch.lanes import compile_notice
from ppdispatch.solve.batch.layout import Layout
from ppdispatch.solve.batch.newton import Tuning
from ppdispatch.solve.ipopt import ONE_AT_A_TIME, Solution

_ATTEMPTS = ((1e-2, Tuning(most_steps=100)), (1e-1, Tuning(most_steps=150, least_centring=0.2)))
_MANY_LINKS, _MARGIN = 5000, 10.0  # a chain is taken in once it uses more than a tenth of its room
_WARM = (1e-4, Tuning(most_steps=60))


def solve_single(program: Program, near: Solution | None, briefly: bool) -> Solution:
    """A step's work grows with the cube of the number of chains, so a long horizon takes in only those needed."""
    left_out = list(program.chains) if near is None and len(program.chains) * program.points > _MANY_LINKS else []
    while left_out:
        trial, rows = program.copy(), np.concatenate(left_out)
        trial.row_lower[rows], trial.row_upper[rows] = -np.inf, np.inf
        if not (solution := _solve(trial, None, briefly)).solved:
            break

        def breaks(rows: Ints, factor: float, values: Floats = solution.rows) -> bool:
            return bool(((factor * values < program.row_lower) | (factor * values > program.row_upper))[rows].any())

        if not breaks(rows, 1.0):
            return solution
        left_out = [chain for chain in left_out if not (breaks(chain, 1.0) or breaks(chain, _MARGIN))]
    return _solve(program, near, briefly)


def _solve(program: Program, near: Solution | None, briefly: bool) -> Solution:
    program = program.copy()
    program.free &= program.lower < program.upper
    z = program.within_bounds(program.start if near is None else near.z)
    with ONE_AT_A_TIME, compile_notice():
        layout = Layout(program, np.empty(0, dtype=np.int64), z)
    work, n, free = layout.work(wide=False), layout.size, layout.free
    with compile_notice():
        work.value[:n] = z[free]
        newton.measure(layout.structure, layout.tapes, work, _WARM[1])
        rows, gradient, bound_y = work.value[n:].copy(), work.residual[:n], np.zeros(len(z))
        # A variable that starts at a bound, and costs something, is held there by that cost.
        bound_y[free] = -gradient * np.where(
            gradient > 0, z[free] == program.lower[free], z[free] == program.upper[free]
        )
        starts = [(layout.iterate(z, rows, 0 * rows, bound_y, barrier), tuning) for barrier, tuning in _ATTEMPTS]
        if near is not None:
            starts.insert(0, (layout.iterate(z, rows, near.multipliers, near.bound_multipliers, _WARM[0]), _WARM[1]))
        for start, tuning in starts[:1] if briefly else starts:
            work.memory[layout.iterate_place] = start
            if solved := newton.run_one(layout.structure, layout.tapes, layout.pattern, work, tuning):
                break
    z[free] = np.clip(work.value[:n], program.lower[free], program.upper[free])
    bound_y[free], multipliers = np.split(layout.multipliers(work.memory[layout.iterate_place][None])[0], [n])
    return Solution(
        z, multipliers, bound_y, work.value[n:].copy(), solved, "Solve_Succeeded" if solved else "Not_Converged"
    )
