"""The secure optimum of one problem (Capitanescu and Wehenkel, 2008), or all outages that are in its way."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.security.security import SECURITY_COST, Security
from ppdispatch.errors import SolverError, listing
from ppdispatch.grid.conditions import Conditions
from ppdispatch.model.cases import Cases
from ppdispatch.model.measurement import Measurement
from ppdispatch.points.points import Points
from ppdispatch.problems.problem import Problem
from ppdispatch.problems.security.secured import NOTHING_DECIDED, Decided, Secured
from ppdispatch.problems.security.watched import Watched
from ppdispatch.problems.violations import CONTINGENCY, IN_CONFLICT
from ppdispatch.solve.diagnosis import NoSolution, nearest_point
from ppdispatch.solve.watch import searching_for
from ppdispatch.studies.security.findings import Findings
from ppdispatch.studies.security.screening import Screening
from ppdispatch.studies.verified import Solved, Violated, verified_optimum

# Shares of the time that is left, for the whole-numbered choices of one round.
_SHARE_OF_PLAIN = 0.2
_SHARE_OF_ROUND = 0.4
_CLEARLY_BROKEN = 1e-3  # a severity that is more than the roughness of a relaxation


class _Point(NamedTuple):
    """An optimum of a master problem or, without `solved`, its least relaxation. The lists are by block."""

    solved: Solved | None
    measurements: list[Measurement]
    decided: list[Decided]


def secure_optimum(problem: Problem, conditions: Conditions | None, more: Cases) -> Solved:
    """Raises `NoSolution` if there is none even without outages, and otherwise `Violated`."""
    with searching_for(_SHARE_OF_PLAIN):
        plain = verified_optimum(problem, conditions, more)
    secure = _Rounds(problem, conditions, more, plain).run()
    *others, points = secure.of_blocks
    if problem.has_plain_optimum:
        points = with_security_cost(points, plain.points.totals["cost"])
    return replace(secure, of_blocks=[*others, points])


def with_security_cost(points: Points, plain_cost: Floats) -> Points:
    return replace(points, totals=points.totals | {SECURITY_COST: points.totals["cost"] - plain_cost})


class _Rounds:
    """`outages` are those that are still to be secured, and `named` has the violations of each that was given up."""

    def __init__(self, problem: Problem, conditions: Conditions | None, more: Cases, plain: Solved) -> None:
        self._problem = problem
        self._conditions = conditions
        self._more = more
        self._screening = Screening(problem.system, problem.scale)
        self._labels = problem.system[Security].outages.label
        self._plain = _Point(plain, plain.measurements, [NOTHING_DECIDED] * len(problem.blocks))
        self._latest = plain
        self._outages = problem.system[Security].outages.secured
        self._tried_alone: set[int] = set()
        self._named: list[pd.DataFrame] = []

    def run(self) -> Solved:
        point = self._plain
        watched = [Watched()] * len(self._problem.blocks)
        while True:
            findings = self._screen(point, self._outages)
            if all(each.is_secure.all() for each in findings):
                break
            if any(len(each.worst) for each in findings):
                watched = [known | each.worst for known, each in zip(watched, findings, strict=True)]
                self._try_suspects(findings, watched)
            else:
                self._give_up_without_power_flow(point, findings)
            point = self._optimum(watched)
        if self._named:
            raise Violated(pd.concat(self._named, ignore_index=True))
        assert point.solved is not None
        screened = [each.on(measured.points) for each, measured in zip(findings, point.measurements, strict=True)]
        return replace(point.solved, of_blocks=screened)

    def _try_suspects(self, findings: list[Findings], watched: list[Watched]) -> None:
        """On AC a large program takes long to fail. So once an outage is given up, each new one is tried alone."""
        new = np.unique(np.concatenate([each.worst.outages for each in findings]))
        self._try_alone(np.intersect1d(new, np.concatenate([each.without_power_flow for each in findings])), watched)
        if self._named and self._problem.system.grid == "ac":
            self._try_alone(new, watched)

    def _optimum(self, watched: list[Watched]) -> _Point:
        """With the outages that are left. As long as there is none, those in its way are given up.

        Once any is, no cost matters, and a point that merely keeps the limits will do.
        """
        while True:
            watched = [each.of(self._outages) for each in watched]
            held = np.unique(np.concatenate([each.outages for each in watched]))
            rough = self._roughly_relaxed(watched) if self._named and len(held) else None
            try:
                point = rough or self._solve(watched)
            except SolverError:
                if self._try_alone(held, watched):
                    continue
                raise
            if point.solved is not None:
                self._latest = point.solved
                return point
            resisting = np.max([each.resisting for each in self._screen(point, held)], axis=0)
            if resisting.any() or rough is None:
                self._give_up_some(point, resisting, held, watched)
            if rough is not None and not resisting[self._outages].any():
                return rough

    def _master(self, watched: list[Watched]) -> Secured:
        return Secured(self._problem, watched, self._screening.factors, self._latest.solution.z)

    def _solve(self, watched: list[Watched]) -> _Point:
        if not any(map(len, watched)):
            return self._plain
        master = self._master(watched)
        try:
            with searching_for(_SHARE_OF_ROUND):
                solved = verified_optimum(master, self._conditions, self._more)
        except NoSolution as verdict:
            return self._relaxed_point(master, verdict.z)
        solution = solved.solution
        decided = master.decided(solution.z[None], solution.multipliers[None])
        return _Point(
            replace(solved, solution=master.of_plain(solution), master=(master, solution)), solved.measurements, decided
        )

    def _roughly_relaxed(self, watched: list[Watched]) -> _Point | None:
        """On AC, that takes a fraction of the time in which an optimum is sought in vain."""
        plain = self._problem.program
        if plain.is_convex or (plain.integer & plain.free).any():
            return None
        master = self._master(watched)
        nearest = nearest_point(master.program_under(self._conditions, self._more))
        return None if nearest is None else self._relaxed_point(master, nearest.z)

    def _relaxed_point(self, master: Secured, z: Floats) -> _Point:
        problem = self._problem
        conditions = problem.conditions if self._conditions is None else self._conditions
        measurements = problem.measure(z[None], problem.no_multipliers, conditions)
        return _Point(None, measurements, master.decided(z[None], master.no_multipliers))

    def _screen(self, point: _Point, outages: Ints, *, explain: bool = False) -> list[Findings]:
        return [
            self._screening.screen(each.rows, each.conditions, each.points, decided, outages, explain=explain)
            for each, decided in zip(point.measurements, point.decided, strict=True)
        ]

    # The diagnosis.

    def _give_up_some(self, relaxed: _Point, resisting: Floats, held: Ints, watched: list[Watched]) -> None:
        """Of those that a program without a solution has `held`: the hopeless ones, or else some in conflict."""
        if not (self._try_alone(np.flatnonzero(resisting), watched) or self._try_alone(held, watched)):
            self._give_up_in_conflict(relaxed, resisting)

    def _try_alone(self, outages: Ints, watched: list[Watched]) -> bool:
        """Give up those that no dispatch secures even alone. False if there are none."""
        known = len(self._named)
        for outage in sorted(set(outages.tolist()) - self._tried_alone):
            self._tried_alone.add(outage)
            alone = np.array([outage])
            point = self._nearest_to_secure(alone, [each.of(alone) for each in watched])
            if point is not None:
                self._give_up(point, alone)
        return len(self._named) > known

    def _nearest_to_secure(self, alone: Ints, watched: list[Watched]) -> _Point | None:
        """The point that breaks one outage's limits least; None if it breaks none."""
        while True:
            try:
                point = self._solve(watched)
            except SolverError:
                latest = _Point(self._latest, self._latest.measurements, self._plain.decided)
                if any(len(each.without_power_flow) for each in self._screen(latest, alone)):
                    return latest
                raise
            findings = self._screen(point, alone)
            if all(each.is_secure.all() for each in findings):
                return None
            if not any(len(each.worst) for each in findings):
                return point
            watched = [known | each.worst for known, each in zip(watched, findings, strict=True)]

    def _give_up_in_conflict(self, relaxed: _Point, resisting: Floats) -> None:
        """Each outage can be secured alone. Of those that break the limits of one element, the worst goes."""
        if not resisting.any():
            raise SolverError("No solver found a secure point, nor an outage that is in its way.")
        outages = np.flatnonzero(resisting >= min(resisting.max(), _CLEARLY_BROKEN))
        table = self._violations(relaxed, outages)
        blamed: set[tuple] = set()
        chosen = []
        for outage in outages[np.argsort(-resisting[outages], kind="stable")]:
            of_outage = table[table[CONTINGENCY] == self._labels[outage]]
            elements = set(zip(of_outage.et, of_outage.element, strict=True))
            if blamed.isdisjoint(elements):
                chosen.append(outage)
            blamed |= elements
        self._give_up(relaxed, np.array(chosen), in_conflict=True)

    def _give_up_without_power_flow(self, point: _Point, findings: list[Findings]) -> None:
        """The program holds all that is broken, so its points after those outages are not their power flows."""
        failed = np.unique(np.concatenate([each.without_power_flow for each in findings]))
        if not len(failed):
            resisting = np.flatnonzero(np.max([each.resisting for each in findings], axis=0))
            raise SolverError(
                f"No solver's answer passed verification: the power flow after {listing(self._labels[resisting])} "
                "breaks a limit that the program keeps."
            )
        self._give_up(point, failed)

    def _give_up(self, point: _Point, outages: Ints, *, in_conflict: bool = False) -> None:
        self._named.append(self._violations(point, outages).assign(**{IN_CONFLICT: in_conflict}))
        self._outages = np.setdiff1d(self._outages, outages)

    def _violations(self, point: _Point, outages: Ints) -> pd.DataFrame:
        tables = [
            table.assign(row=self._problem.diagnosed_rows(block, table.row.to_numpy(int)))
            for block, findings in enumerate(self._screen(point, np.sort(outages), explain=True))
            for table in findings.violations
        ]
        return pd.concat(tables, ignore_index=True)
