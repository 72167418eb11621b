"""The master problems of one study, each with some outages: their optima, and the screening at those."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.conditions import Conditions
from ppdispatch.model.cases import Cases
from ppdispatch.model.measurement import Measurement
from ppdispatch.problems.problem import Problem
from ppdispatch.problems.security.secured import NOTHING_DECIDED, Decided, Secured
from ppdispatch.problems.security.watched import Watched
from ppdispatch.solve.diagnosis import NoSolution, nearest_point
from ppdispatch.solve.watch import searching_for
from ppdispatch.studies.memory import check_machine_memory, program_gb
from ppdispatch.studies.security.findings import Findings
from ppdispatch.studies.security.screening import Screening
from ppdispatch.studies.verified import Solved, verified_optimum

_SHARE_OF_ROUND = 0.4  # of the time that is left, for its whole-numbered choices


class Point(NamedTuple):
    """An optimum of a master problem or, without `solved`, its least relaxation. The lists are by block."""

    solved: Solved | None
    measurements: list[Measurement]
    decided: list[Decided]


class Screened(list[Findings]):
    """The findings in each block."""

    @property
    def is_secure(self) -> bool:
        return all(each.is_secure.all() for each in self)

    @property
    def new_outages(self) -> Ints:
        """Those that a program should take in next."""
        return np.unique(np.concatenate([each.worst.outages for each in self]))

    @property
    def without_power_flow(self) -> Ints:
        return np.unique(np.concatenate([each.without_power_flow for each in self]))

    @property
    def resisting(self) -> Floats:
        """By outage: see `Findings`."""
        return np.max([each.resisting for each in self], axis=0)

    def beside(self, watched: list[Watched]) -> list[Watched]:
        """What is watched so far, and the worst that was found."""
        return [known | each.worst for known, each in zip(watched, self, strict=True)]


class Masters:
    """Each starts from the `latest` optimum that the study has kept. What is watched is by block."""

    def __init__(self, problem: Problem, conditions: Conditions | None, more: Cases, plain: Solved) -> None:
        self.problem = problem
        self._conditions = conditions
        self._more = more
        self._screening = Screening(problem.system, problem.scale)
        self.plain = Point(plain, plain.measurements, [NOTHING_DECIDED] * len(problem.blocks))
        self.latest = self.plain

    def start_from(self, optimum: Point) -> None:
        self.latest = optimum._replace(decided=self.plain.decided)

    def solve(self, watched: list[Watched]) -> Point:
        if not any(map(len, watched)):
            return self.plain
        master = self._master(watched)
        try:
            with searching_for(_SHARE_OF_ROUND):
                solved = verified_optimum(master, self._conditions, self._more)
        except NoSolution as verdict:
            return self._relaxed(master, verdict.z)
        solution = solved.solution
        decided = master.decided(solution.z[None], solution.multipliers[None])
        of_plain = replace(solved, solution=master.of_plain(solution), master=(master, solution))
        return Point(of_plain, solved.measurements, decided)

    def roughly_relaxed(self, watched: list[Watched]) -> Point | None:
        """On a large AC program, that takes a fraction of the time in which an optimum is sought in vain."""
        plain = self.problem.program
        if plain.is_convex or (plain.integer & plain.free).any() or not any(map(len, watched)):
            return None
        master = self._master(watched)
        nearest = nearest_point(master.program_under(self._conditions, self._more))
        return None if nearest is None else self._relaxed(master, nearest.z)

    def screen(self, point: Point, outages: Ints, *, explain: bool = False) -> Screened:
        return Screened(
            self._screening.screen(each.rows, each.conditions, each.points, decided, outages, explain=explain)
            for each, decided in zip(point.measurements, point.decided, strict=True)
        )

    def _master(self, watched: list[Watched]) -> Secured:
        assert self.latest.solved is not None
        states = sum(len(each.states) for each in watched)
        needed_gb = program_gb(self.problem.system, self.problem.program.operating_points + states)
        check_machine_memory(f"{states:,} networks after outages", needed_gb, "Name fewer outages, or take fewer steps")
        return Secured(self.problem, watched, self._screening.factors, self.latest.solved.solution.z)

    def _relaxed(self, master: Secured, z: Floats) -> Point:
        problem = self.problem
        conditions = problem.conditions if self._conditions is None else self._conditions
        measurements = problem.measure(z[None], problem.no_multipliers, conditions)
        return Point(None, measurements, master.decided(z[None], master.no_multipliers))


def only(watched: list[Watched], outages: Ints) -> list[Watched]:
    return [each.of(outages) for each in watched]
