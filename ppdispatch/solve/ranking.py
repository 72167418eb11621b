"""The solves that minimise a program's goals in order.

A bound on the first goal would leave the second stage no interior. So that stage gives the first goal a heavy weight
instead, checks that it has kept its least value, and tries a heavier one if it has not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.cases import Cases
from ppdispatch.model.goals import FAINT, FIRST, RELIEF, SECOND, Goals

_EMPHASES = (1e4, 1e6, 1e8)  # the weights of the first goal in the stage of the second, in the order tried
_KEPT = 1e-7  # a goal keeps its value within this share, or this much in the solver's units
_NONE = RELIEF - 1  # the rank reached before any stage


@dataclass(frozen=True)
class Stage:
    """One solve of some of the cases. Its multipliers are `emphasis` times those of the first goal."""

    rank: int
    rows: Ints
    cases: Cases
    emphasis: float = 1.0


class Ranking:
    """Solve each of `stages()`, and pass its outcome to `accept`, which says which solutions replace earlier ones."""

    def __init__(self, goals: Goals, cases: Cases) -> None:
        self._goals = goals
        self._cases = cases
        self._most_relief = np.full(len(cases), np.inf)
        self._needed = np.ones((len(cases), len(goals.relief)), dtype=bool)
        self._least = np.zeros(len(cases))  # of the first goal
        self._allowed = np.zeros(len(cases))
        self.reached = np.full(len(cases), _NONE if len(goals.relief) else RELIEF)  # the last goal that each has met

    def stages(self) -> Iterator[Stage]:
        """The solves that are needed. Each depends on what was accepted of those before it."""
        yield from self._stage(RELIEF, [1.0, FAINT, FAINT])
        yield from self._stage(FIRST, [0.0, 1.0, FAINT])
        for emphasis in _EMPHASES:
            yield from self._stage(SECOND, [0.0, emphasis, 1.0], emphasis)

    def accept(self, stage: Stage, z: Floats, solved: Bools, gap: Floats) -> Bools:
        """Which of the stage's solutions are to be kept."""
        rows = stage.rows[solved]
        kept = solved.copy()
        value = self._goals.values(z[solved], min(stage.rank, FIRST))
        margin = np.maximum(gap[solved], _KEPT) * np.maximum(np.abs(value), 1.0)
        if stage.rank == RELIEF:
            self._most_relief[rows] = value + margin
            self._needed[rows] = self._goals.needed_relief(z[solved])
        elif stage.rank == FIRST:
            self._least[rows] = value
            self._allowed[rows] = value + margin
        else:
            kept[solved] = value <= self._allowed[rows]
        self.reached[stage.rows[kept]] = stage.rank
        return kept

    def _stage(self, rank: int, weights: list[float], emphasis: float = 1.0) -> Iterator[Stage]:
        """The stage for the cases that have met the goal before this one, if there are any."""
        rows = np.flatnonzero(self.reached == rank - 1)
        if len(rows):
            # Less its least value, the first goal does not hide the second from a solver's relative tolerance.
            offset = emphasis * self._least[rows]
            cases = self._goals.stage(
                self._cases[rows], np.array(weights), offset, self._most_relief[rows], self._needed[rows]
            )
            yield Stage(rank, rows, cases, emphasis)
