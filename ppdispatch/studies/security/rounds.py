"""The secure optimum of one problem (Capitanescu and Wehenkel, 2008), or all outages that are in its way."""

from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.components.security.security import SECURITY_COST
from ppdispatch.errors import SolverError
from ppdispatch.grid.conditions import Conditions
from ppdispatch.model.cases import Cases
from ppdispatch.points.points import Points
from ppdispatch.problems.problem import Problem
from ppdispatch.problems.security.watched import Watched
from ppdispatch.solve.watch import searching_for
from ppdispatch.studies.security.blame import Blame
from ppdispatch.studies.security.masters import Masters, Point, Screened, only
from ppdispatch.studies.verified import Solved, Violated, verified_optimum

_SHARE_OF_PLAIN = 0.2  # of the time that is left, for its whole-numbered choices


def secure_optimum(problem: Problem, conditions: Conditions | None, more: Cases) -> Solved:
    """Raises `NoSolution` if there is none even without outages, and otherwise `Violated`."""
    with searching_for(_SHARE_OF_PLAIN):
        plain = verified_optimum(problem, conditions, more)
    point, screened = _in_rounds(Masters(problem, conditions, more, plain))
    *others, points = (found.on(measured.points) for found, measured in zip(screened, point.measurements, strict=True))
    if problem.has_plain_optimum:
        points = with_security_cost(points, plain.points.totals["cost"])
    assert point.solved is not None
    return replace(point.solved, of_blocks=[*others, points])


def with_security_cost(points: Points, plain_cost: Floats) -> Points:
    return replace(points, totals=points.totals | {SECURITY_COST: points.totals["cost"] - plain_cost})


def _in_rounds(masters: Masters) -> tuple[Point, Screened]:
    """Screen all outages, add the worst to the program, and solve again, until none breaks a limit."""
    blame = Blame(masters)
    point = masters.plain
    watched = [Watched()] * len(masters.problem.blocks)
    while not (screened := masters.screen(point, blame.left)).is_secure:
        if len(screened.new_outages):
            watched = screened.beside(watched)
            # On AC a large program takes long to fail. So the suspects are tried alone first.
            blame.try_alone(np.intersect1d(screened.new_outages, screened.without_power_flow), watched)
            if blame.named and masters.problem.system.grid == "ac":
                blame.try_alone(screened.new_outages, watched)
        else:
            blame.give_up_without_power_flow(point, screened)
        point = _next_point(masters, blame, watched)
    if blame.named:
        blame.take_back(watched)
        raise Violated(blame.violations())
    return point, screened


def _next_point(masters: Masters, blame: Blame, watched: list[Watched]) -> Point:
    """The optimum with the outages that are left. As long as there is none, those in its way are given up.

    Once any is, no cost matters, and a point that merely keeps the limits will do.
    """
    while True:
        watched = only(watched, blame.left)
        held = np.unique(np.concatenate([each.outages for each in watched]))
        rough = masters.roughly_relaxed(watched) if blame.named else None
        try:
            point = rough or masters.solve(watched)
        except SolverError:
            if blame.try_alone(held, watched):
                continue
            raise
        if point.solved is not None:
            masters.start_from(point)
            return point
        resisting = masters.screen(point, held).resisting
        if resisting.any() or rough is None:
            blame.give_up_some(point, resisting, held, watched)
        if rough is not None and not resisting[blame.left].any():
            return rough
