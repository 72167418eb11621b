"""Which outages are in the way of a secure dispatch, and which limits they break."""

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.security.security import Security
from ppdispatch.errors import SolverError, listing
from ppdispatch.problems.security.watched import Watched
from ppdispatch.problems.violations import CONTINGENCY, IN_CONFLICT
from ppdispatch.studies.security.masters import Masters, Point, Screened, only

_CLEARLY_BROKEN = 1e-3  # a severity that is more than the roughness of a relaxation
# To take an outage back takes a whole solve. So that is tried for a few, and on AC only in a small program.
_MOST_TAKEN_BACK = 10
_SMALL = 200  # free variables without outages


class Blame:
    """`left` are the outages that are still to be secured, and `named` has the violations of each that was given up."""

    def __init__(self, masters: Masters) -> None:
        self._masters = masters
        outages = masters.problem.system[Security].outages
        self._labels = outages.label
        self._tried_alone: set[int] = set()
        self._in_conflict: list[int] = []
        self.left = outages.secured
        self.named: dict[int, pd.DataFrame] = {}

    def try_alone(self, outages: Ints, watched: list[Watched]) -> bool:
        """Give up those that no dispatch secures even alone. False if there are none."""
        known = len(self.named)
        for outage in sorted(set(outages.tolist()) - self._tried_alone):
            self._tried_alone.add(outage)
            alone = np.array([outage])
            if point := self._nearest_to_secure(alone, watched):
                self._give_up(point, alone)
        return len(self.named) > known

    def give_up_some(self, relaxed: Point, resisting: Floats, held: Ints, watched: list[Watched]) -> None:
        """Of those that a program without a solution has `held`: the hopeless ones, or else some in conflict."""
        if not (self.try_alone(np.flatnonzero(resisting), watched) or self.try_alone(held, watched)):
            self._give_up_in_conflict(relaxed, resisting)

    def give_up_without_power_flow(self, point: Point, screened: Screened) -> None:
        """The program holds all that is broken, so its points after those outages are not their power flows."""
        if not len(screened.without_power_flow):
            resisting = listing(self._labels[screened.resisting > 0])
            raise SolverError(
                f"No solver's answer passed verification: the power flow after {resisting} breaks a limit that the "
                "program keeps."
            )
        self._give_up(point, screened.without_power_flow)

    def take_back(self, watched: list[Watched]) -> None:
        """One that was given up for a conflict may fit in, now that others have gone too."""
        program = self._masters.problem.program
        if len(self._in_conflict) > _MOST_TAKEN_BACK or not (program.is_convex or program.free.sum() <= _SMALL):
            return
        for outage in self._in_conflict[::-1] if len(self.named) > 1 else ():
            with_it = np.union1d(self.left, [outage])
            try:
                fits = self._nearest_to_secure(with_it, watched) is None
            except SolverError:  # then it stays named, with the violations that were found
                continue
            if fits and len(self.named) > 1:
                self.left = with_it
                del self.named[outage]

    def violations(self) -> pd.DataFrame:
        tables = [table.assign(**{IN_CONFLICT: outage in self._in_conflict}) for outage, table in self.named.items()]
        return pd.concat(tables, ignore_index=True)

    def _nearest_to_secure(self, outages: Ints, watched: list[Watched]) -> Point | None:
        """The point that breaks these outages' limits least; None if it breaks none."""
        masters = self._masters
        watched = only(watched, outages)
        while True:
            try:
                point = masters.solve(watched)
            except SolverError:
                if len(masters.screen(masters.latest, outages).without_power_flow):
                    return masters.latest
                raise
            screened = masters.screen(point, outages)
            if screened.is_secure:
                return None
            if not len(screened.new_outages):
                return point
            watched = screened.beside(watched)

    def _give_up_in_conflict(self, relaxed: Point, resisting: Floats) -> None:
        """Each outage can be secured alone. Of those that break the limits of one element, the worst goes."""
        if not resisting.any():
            raise SolverError("No solver found a secure point, nor an outage that is in its way.")
        outages = np.flatnonzero(resisting >= min(resisting.max(), _CLEARLY_BROKEN))
        tables = self._violations_by_outage(relaxed, outages)
        blamed: set[tuple] = set()
        for outage in sorted(tables, key=lambda outage: -resisting[outage]):
            elements = set(zip(tables[outage].et, tables[outage].element, strict=True))
            if blamed.isdisjoint(elements):
                self._name({outage: tables[outage]})
                self._in_conflict.append(outage)
            blamed |= elements

    def _give_up(self, point: Point, outages: Ints) -> None:
        self._name(self._violations_by_outage(point, outages))

    def _name(self, violations: dict[int, pd.DataFrame]) -> None:
        self.named |= violations
        self.left = np.setdiff1d(self.left, list(violations))

    def _violations_by_outage(self, point: Point, outages: Ints) -> dict[int, pd.DataFrame]:
        tables = [
            table.assign(row=self._masters.problem.diagnosed_rows(block, table.row.to_numpy(int)))
            for block, findings in enumerate(self._masters.screen(point, outages, explain=True))
            for table in findings.violations
        ]
        table = pd.concat(tables, ignore_index=True)
        return {outage: table[table[CONTINGENCY] == self._labels[outage]] for outage in outages.tolist()}
