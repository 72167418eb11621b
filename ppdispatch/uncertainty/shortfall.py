"""The expected shortfall of an uncertain power below a schedule, integrated exactly.

For a power Y of at least zero, with the distribution function F,

    E[(y - Y)+] = the integral of F from 0 to y

Point masses give it corners, and are kept apart. The rest is a piecewise polynomial, within about 1e-11.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import stats
from scipy.interpolate import PPoly

from ppdispatch.arrays import Floats
from ppdispatch.profiles.power_curves import Curve
from ppdispatch.uncertainty.distributions import Mixture, Recorded, Truncated

_DEGREE = 9  # of F on each piece
_ERROR = 1e-12  # of a piece's integral, where a typical power is one
_TAIL = 1e-15  # a probability that is left out
_FARTHEST = 1e9  # in typical powers
_FIRST_LEVELS = np.array([_TAIL, 0.5, 1 - _TAIL])  # the quantiles at which the first pieces end
_NODES = (1 - np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))) / 2  # Chebyshev's, from 0 to 1
_CHECKED_AT = np.linspace(1e-6, 1 - 1e-6, 2 * _DEGREE + 4)


@dataclass(frozen=True, eq=False)
class Shortfall:
    """E[(y - Y)+] = smooth(y) + the sum of mass * max(y - value, 0), for y >= 0

    Beyond its ends, `smooth` is straight.
    """

    smooth: PPoly
    values: Floats  # in rising order
    masses: Floats

    def __call__(self, y: Floats) -> Floats:
        below = np.searchsorted(self.values, y)
        mass, moment = self._sums_of_masses[:, below]
        return self.smooth(y) + mass * y - moment

    @cached_property
    def _sums_of_masses(self) -> Floats:
        return np.cumsum([np.append(0.0, self.masses), np.append(0.0, self.masses * self.values)], axis=1)

    @property
    def greatest(self) -> float:
        """A power that Y all but never exceeds."""
        return float(max(self.smooth.x[-2], self.values.max(initial=0.0)))

    def mean_below(self, cap: Floats) -> Floats:
        """E[min(Y, cap)]"""
        cap = np.minimum(cap, self.greatest)
        return cap - self(cap)


def shortfall_of(distribution: Any, curve: Curve | None, size: float = 1.0) -> Shortfall:
    """Y is the power that a curve makes of the weather, or else max(X, 0) / size."""
    values, masses = _point_masses(distribution)
    sum_of_masses = np.append(0.0, np.cumsum(masses))

    def without_masses(x: Floats) -> Floats:
        return distribution.cdf(x) - sum_of_masses[np.searchsorted(values, x, side="right")]

    rest = 1 - sum_of_masses[-1]
    corners = _corners(distribution)
    if curve is None:
        powers = np.maximum(values, 0) / size
        smooth = _integral(lambda y: without_masses(y * size), corners / size, rest)
    else:
        powers = curve(values)
        stopped = rest - without_masses(np.array(curve.stops_above))
        highest = min(curve.stops_above, corners.max(initial=0.0))
        ends = curve(np.minimum(np.append(corners, curve.corners), highest))
        smooth = _integral(lambda y: without_masses(curve.weather_for(y, highest)) + stopped, ends, rest)
    order = np.argsort(powers, kind="stable")
    return Shortfall(smooth, powers[order], masses[order])


def _point_masses(distribution: Any) -> tuple[Floats, Floats]:
    """Their values in rising order, and their probabilities."""
    if isinstance(distribution, Recorded):
        return distribution.values, distribution.weights
    if isinstance(distribution, Mixture):
        parts = [_point_masses(part) for part in distribution.components]
        values = np.concatenate([of_part for of_part, _ in parts])
        masses = np.concatenate([share * part[1] for share, part in zip(distribution.weights, parts, strict=True)])
        order = np.argsort(values, kind="stable")
        return values[order], masses[order]
    if isinstance(distribution, Truncated):
        values, masses = _point_masses(distribution.distribution)
        is_kept = (distribution.lower <= values) & (values <= distribution.upper)
        return values[is_kept], masses[is_kept] / distribution.mass_in_band
    if isinstance(distribution.dist, stats.rv_discrete):
        first, last = distribution.ppf([_TAIL, 1 - _TAIL])
        values = first + np.arange(round(last - first) + 1)
        return values, np.diff(distribution.cdf(np.append(first - 1, values) + 0.5))
    return np.empty(0), np.empty(0)


def _corners(distribution: Any) -> Floats:
    """Where each continuous part begins, has its middle, and ends."""
    if isinstance(distribution, Mixture):
        return np.concatenate([_corners(part) for part in distribution.components])
    if isinstance(distribution, Truncated):
        return np.clip(_corners(distribution.distribution), distribution.lower, distribution.upper)
    if isinstance(distribution, Recorded) or isinstance(distribution.dist, stats.rv_discrete):
        return np.empty(0)
    corners = distribution.ppf(_FIRST_LEVELS)
    support = np.array(distribution.support())
    corners[[0, -1]] = np.where(np.isfinite(support), support, corners[[0, -1]])
    return corners


def _integral(cdf: Any, corners: Floats, total: float) -> PPoly:
    """Of a function that rises to `total` at the last corner, from zero on. Each piece is halved until it fits."""
    ends = np.unique(np.append(0.0, np.clip(corners, 0.0, _FARTHEST)))
    waiting = list(zip(ends[:-1], ends[1:], strict=True))[::-1]
    starts: list[float] = []
    pieces = []
    while waiting:
        start, end = waiting.pop()
        width = end - start
        fitted = Chebyshev.fit(_NODES, cdf(start + width * _NODES), _DEGREE, domain=(0, 1))
        error = np.abs(fitted(_CHECKED_AT) - cdf(start + width * _CHECKED_AT)).max()
        if error * min(width, 1.0) > _ERROR:
            waiting += [(start + width / 2, end), (start, start + width / 2)]
        elif width > _ERROR:
            coefficients = np.zeros(_DEGREE + 1)
            of_fit = fitted.convert(kind=Polynomial).coef
            coefficients[: len(of_fit)] = of_fit
            starts.append(start if starts else 0.0)
            pieces.append(coefficients / width ** np.arange(_DEGREE + 1))

    def constant(value: float) -> Floats:
        return np.append(value, np.zeros(_DEGREE))

    last = ends[-1] if starts else 0.0
    pieces = [constant(pieces[0][0] if pieces else total), *pieces, constant(total)]
    integral = PPoly(np.transpose(pieces)[::-1], np.array([-1.0, *starts, last, last + 1])).antiderivative()
    integral.c[-1] -= integral(0.0)
    return integral
