"""The few of all outages, rows and limits that a program holds."""

from dataclasses import dataclass, field

import numpy as np

from ppdispatch.arrays import Bools, Ints

# The columns of both arrays.
ROW, OUTAGE, BRANCH = range(3)


@dataclass(frozen=True)
class Watched:
    """Of one block. Both arrays are sorted, and have no row twice.

    `states` are (row, outage), for which the program has a whole operating point. `flows` are (row, outage, branch),
    for which it has one limit from outage factors.
    """

    states: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    flows: Ints = field(default_factory=lambda: np.empty((0, 3), dtype=np.int64))

    def __len__(self) -> int:
        return len(self.states) + len(self.flows)

    def __or__(self, other: "Watched") -> "Watched":
        states = np.unique(np.vstack([self.states, other.states]), axis=0)
        return Watched(states, np.unique(np.vstack([self.flows, other.flows]), axis=0))

    @property
    def outages(self) -> Ints:
        return np.union1d(self.states[:, OUTAGE], self.flows[:, OUTAGE])

    def of(self, outages: Ints) -> "Watched":
        """What belongs to some outages."""
        return Watched(*(items[np.isin(items[:, OUTAGE], outages)] for items in (self.states, self.flows)))

    def in_cases(self, rows: int, count: int) -> "Watched":
        """The same in each of `count` cases of so many `rows`, which count on from one case to the next."""

        def repeated(items: Ints) -> Ints:
            all_cases = np.tile(items, (count, 1))
            all_cases[:, ROW] += rows * np.arange(count).repeat(len(items))
            return all_cases

        return Watched(repeated(self.states), repeated(self.flows))

    def in_one_case(self, rows: int, chosen: Bools) -> "Watched":
        """The other way round: all that any of the `chosen` cases has."""

        def folded(items: Ints) -> Ints:
            of_chosen = items[chosen[items[:, ROW] // rows]]
            of_chosen[:, ROW] %= rows
            return np.unique(of_chosen, axis=0)

        return Watched(folded(self.states), folded(self.flows))
