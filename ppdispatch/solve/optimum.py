"""The optimum of one program: its goals in order and its integers whole, or the reason why there is none."""

from dataclasses import replace
from functools import partial

import numpy as np

from ppdispatch.errors import SolverError
from ppdispatch.model.goals import FIRST, SECOND
from ppdispatch.model.program import Program
from ppdispatch.model.solution import Solution
from ppdispatch.solve.diagnosis import UNBOUNDED, ran_away
from ppdispatch.solve.integers import Integers
from ppdispatch.solve.mixed_integer import GAP, decide_linear, solve_mixed_integer
from ppdispatch.solve.ranking import Ranking
from ppdispatch.solve.single import attempt
from ppdispatch.solve.watch import OutOfTime


def optimum(program: Program, gap: float = GAP, *, strictly: bool = False) -> tuple[Solution, bool]:
    """The best solution found, and whether the search for the best by a second goal failed.

    With ranked goals, the solution's objective is that of the first. `strictly` is as in `attempt`.
    Raises `NoSolution` if the program is infeasible, and `SolverError` if the solvers cannot tell.
    """
    if program.goals is None:
        return _solve(program, gap, strictly=strictly), False

    ranking = Ranking(program.goals, program.goals.blended(program))
    accepted: dict[int, Solution] = {}  # by rank
    for stage in ranking.stages():
        staged = program.case(stage.cases)
        if stage.rank < SECOND:
            found = _solve(staged, gap, strictly=strictly)
        else:
            near = _scaled(accepted[FIRST], program, stage.emphasis)
            try:
                found = _break_ties(staged, near, gap, strictly=strictly)
            except OutOfTime:
                return replace(accepted[FIRST], is_cut_short=True), True
        if ranking.accept(stage, found.z[None], np.array([found.solved]), np.array([found.gap]))[0]:
            accepted[stage.rank] = _scaled(found, program, 1 / stage.emphasis)

    widest_gap = max(solution.gap for solution in accepted.values())
    is_cut_short = any(solution.is_cut_short for solution in accepted.values())
    best = replace(
        accepted[max(accepted)], objective=accepted[FIRST].objective, gap=widest_gap, is_cut_short=is_cut_short
    )
    return best, SECOND not in accepted


def _solve(program: Program, gap: float, *, strictly: bool) -> Solution:
    """For one goal."""
    if program.has_pieces:
        from ppdispatch.solve.pieces.search import solve_with_pieces  # HiGHS takes a while to import

        return solve_with_pieces(program, gap, partial(_solve, gap=gap, strictly=strictly), strictly=strictly)
    if not program.has_indicators:
        return solve_mixed_integer(program, gap, strictly=strictly)
    from ppdispatch.solve.indicators.search import solve_with_indicators  # HiGHS takes a while to import

    return solve_with_indicators(program, gap, strictly=strictly)


def _break_ties(program: Program, first: Solution, gap: float, *, strictly: bool) -> Solution:
    """The stage of the second goal. It keeps the non-linear integers of `first`, the optimum of the first goal."""
    program = program.case(Integers.nonlinear(program).fixed_as_in(first.z))
    if program.has_pieces:
        from ppdispatch.solve.pieces.search import break_ties_of_pieces  # HiGHS takes a while to import

        return break_ties_of_pieces(program, first, gap, strictly=strictly)
    if program.has_indicators:
        from ppdispatch.solve.indicators.search import break_ties  # HiGHS takes a while to import

        return break_ties(program, first, gap, strictly=strictly)
    # From a cold start, a program that is not convex may end in another local optimum of the first goal.
    starts = (None, first) if program.is_convex else (first, None)
    for near in starts:
        relaxed = attempt(program, near, strictly=strictly)
        if relaxed.solved:
            return decide_linear(program, relaxed, gap, strictly=strictly) or replace(relaxed, solved=False)
    if ran_away(program, relaxed):
        raise SolverError(UNBOUNDED)
    return relaxed


def _scaled(solution: Solution, program: Program, factor: float) -> Solution:
    """The same solution, of an objective that is `factor` times as great."""
    z = solution.z.copy()
    z[program.goals.weights] *= factor
    return replace(
        solution,
        z=z,
        multipliers=factor * solution.multipliers,
        bound_multipliers=factor * solution.bound_multipliers,
        objective=factor * solution.objective,
    )
