"""How often each limit is broken, and how far, summed over chunks of measured points."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ppdispatch.arrays import Bools, Floats
from ppdispatch.model.measurement import VERIFIED_WITHIN, Limit, Measurement
from ppdispatch.points.owners import owners
from ppdispatch.problems.violations import with_names


@dataclass(frozen=True)
class Tally:
    """By limit of an element, in the order of `LimitList.table`. The last three are of the point that goes farthest."""

    probability: Floats
    excess: Floats
    bound: Floats
    worst: Floats

    def __add__(self, other: "Tally") -> "Tally":
        is_farther = other.excess > self.excess
        return Tally(
            self.probability + other.probability,
            np.maximum(self.excess, other.excess),
            np.where(is_farther, other.bound, self.bound),
            np.where(is_farther, other.worst, self.worst),
        )


class LimitList:
    """The limits that each measurement of a system has. The windings of one transformer count as one limit."""

    def __init__(self, example: Measurement) -> None:
        found = [(*owner, limit.id.column) for limit in example.limits for owner in owners(example.system, limit.id)]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(found))}
        self._keys = list(numbers)
        self._system = example.system
        self.number = np.array([numbers[key] for key in found], dtype=np.int64)  # by column of all limits
        self._ends = np.cumsum([len(limit.id.at) for limit in example.limits], dtype=np.int64)

    def nothing(self) -> Tally:
        count = len(self._keys)
        return Tally(np.zeros(count), np.full(count, -np.inf), np.full(count, np.nan), np.full(count, np.nan))

    def count(self, measurement: Measurement, weights: Floats) -> tuple[Tally, Bools]:
        """The tally of some points, and which of them break any limit."""
        tally = self.nothing()
        violated = np.zeros(len(weights), dtype=bool)
        for limit, end in zip(measurement.limits, self._ends, strict=True) if len(weights) else ():
            number = self.number[end - len(limit.id.at) : end]
            excess = _note_farthest(tally, limit, number)
            ever = np.flatnonzero(excess > VERIFIED_WITHIN * limit.size)
            broken = limit.excess[:, ever] > VERIFIED_WITHIN * limit.size
            violated |= broken.any(axis=1)
            numbers, first, group = np.unique(number[ever], return_index=True, return_inverse=True)
            of_element = broken[:, first]
            for column in np.setdiff1d(np.arange(len(ever)), first):
                of_element[:, group[column]] |= broken[:, column]
            tally.probability[numbers] = weights @ of_element
        return tally, violated

    def table(self, tally: Tally) -> pd.DataFrame:
        """A row for each limit that is stated: `et`, `element`, `name`, `limit`, `bound`, `probability` and `worst`."""
        table = with_names(self._system, pd.DataFrame(self._keys, columns=["et", "element", "limit"]))
        table = table.assign(bound=tally.bound, probability=tally.probability, worst=tally.worst)
        columns = ["et", "element", "name", "limit", "bound", "probability", "worst"]
        return table.loc[np.isfinite(tally.excess), columns].reset_index(drop=True)


def _note_farthest(tally: Tally, limit: Limit, number: np.ndarray) -> Floats:
    """Note the point that goes farthest toward, or beyond, each of these limits, and return its excess."""
    excess = np.nan_to_num(limit.excess, nan=-np.inf, neginf=-np.inf) if np.isnan(limit.excess).any() else limit.excess
    farthest = (excess.argmax(axis=0), np.arange(len(number)))
    greatest = excess[farthest]
    bound = np.broadcast_to(limit.bound, excess.shape)[farthest]
    with np.errstate(invalid="ignore"):  # where there is no limit
        worst = bound + limit.sign * greatest * np.broadcast_to(limit.per, excess.shape)[farthest]
    rising = np.argsort(greatest)  # of several windings, the farthest is written last
    for values, of_limit in ((tally.excess, greatest), (tally.bound, bound), (tally.worst, worst)):
        values[number[rising]] = of_limit[rising]
    return greatest
