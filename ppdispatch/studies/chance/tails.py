"""The highest values of weighted samples, and how one risk is shared among several limits."""

import numpy as np

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.model.measurement import VERIFIED_WITHIN

ROUNDING = 1e-12  # of a sum of weights


class Tails:
    """Of each column of `values` (samples, columns): the highest, down to the probability `most`, and one more."""

    def __init__(self, values: Floats, weights: Floats, most: float) -> None:
        count = min(int(np.searchsorted(np.cumsum(np.sort(weights)), most + ROUNDING, "right")) + 1, len(weights))
        lowered = np.ascontiguousarray(-values.T)
        highest = np.argpartition(lowered, count - 1, axis=1)[:, :count]
        falling = np.argsort(np.take_along_axis(lowered, highest, axis=1), axis=1, kind="stable")
        self._weights = weights
        self._sample = np.take_along_axis(highest, falling, axis=1)
        self._value = -np.take_along_axis(lowered, self._sample, axis=1)
        self._probability = np.cumsum(weights[self._sample], axis=1)  # of each value, and of those above it

    def quantile(self, risk: Floats | float) -> Floats:
        """By column: the least value that is exceeded with a probability of at most its `risk`."""
        above = (self._probability[:, :-1] <= np.reshape(risk, (-1, 1)) + ROUNDING).sum(axis=1)
        return self._value[np.arange(len(above)), above]

    def shared_risk(self, columns: Ints, binds: Bools, risk: float) -> float:
        """The greatest risk that each of some limits may have, if the risk of breaking any is `risk`.

        The values are their excesses. A limit that `binds` would use up any risk that it gets; another would be
        broken no more often than now. As in Hou and Roald (2020), all get the same.
        """
        value = self._value[columns]
        floor = np.where(binds[columns], np.minimum(self.quantile(risk)[columns], 0.0), 0.0)
        may_break = value > floor[:, None] + VERIFIED_WITHIN
        breaks_from = np.full(len(self._weights), np.inf)  # by sample: the risk of each at which it breaks one
        np.minimum.at(breaks_from, self._sample[columns][may_break], self._probability[columns][may_break])
        rising = np.argsort(breaks_from)
        too_many = np.cumsum(self._weights[rising]) > risk + ROUNDING
        if not too_many.any():
            return risk
        return float(min(breaks_from[rising[too_many.argmax()]] - 2 * ROUNDING, risk))
