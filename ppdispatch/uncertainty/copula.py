"""The Gaussian copula that gives the variables their stated correlation (the Nataf model).

By Mehler's formula, two variables whose normal scores have the correlation r have the correlation sum(a_k b_k r^k),
where a and b are their coefficients in the normalised Hermite polynomials. So each pair is one polynomial equation.
"""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.errors import InputError
from ppdispatch.uncertainty.definitions import check_semidefinite
from ppdispatch.uncertainty.distributions import SCORE_WEIGHTS, SCORES
from ppdispatch.uncertainty.variables import Marginal, Variable

_TERMS = 60  # of the Hermite series
_BISECTIONS = 50  # narrow the range from -1 to 1 to about the precision of a float
_REACH_TOLERANCE = 1e-4  # the series is cut short, so the correlation that it can reach is not exact
_LEAST_PIVOT = 1e-10  # a variance left over that is smaller is rounding


def score_correlation(variables: list[Variable], stated: Floats) -> Floats:
    """The correlation of the normal scores that leads to the stated one."""
    one, other = np.nonzero(np.triu(stated, 1))
    for k in np.union1d(one, other):
        if not 0 < variables[k].marginal.stated_moments[1] < np.inf:
            raise InputError(
                f"{variables[k].title!r} has no finite variance above zero, so it can have no correlation."
            )
    series = _series(variables, one, other, through_curve=False)
    wanted = stated[one, other]
    least = _correlation(series, np.full(len(one), -1.0))
    greatest = _correlation(series, np.ones(len(one)))
    out_of_reach = (wanted < least - _REACH_TOLERANCE) | (wanted > greatest + _REACH_TOLERANCE)
    if out_of_reach.any():
        k = out_of_reach.argmax()
        raise InputError(
            f"{variables[one[k]].title!r} and {variables[other[k]].title!r} cannot have the correlation {wanted[k]:g}: "
            f"their distributions allow {least[k]:.3f} to {greatest[k]:.3f}."
        )
    matrix = np.eye(len(variables))
    matrix[one, other] = matrix[other, one] = _bisect(series, wanted)
    check_semidefinite(matrix, [variable.title for variable in variables], " in a Gaussian copula")
    return matrix


def _bisect(series: Floats, wanted: Floats) -> Floats:
    """For each pair, the r from -1 to 1 at which its series gives the wanted correlation."""
    low = np.full(len(wanted), -1.0)
    high = np.ones(len(wanted))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        above = _correlation(series, middle) > wanted
        low = np.where(above, low, middle)
        high = np.where(above, middle, high)
    return (low + high) / 2


def output_correlation(variables: list[Variable], scores: Floats) -> Floats:
    """The correlation of what the variables give through their power curves."""
    one, other = np.nonzero(np.triu(scores, 1))
    series = _series(variables, one, other, through_curve=True)
    matrix = np.eye(len(variables))
    matrix[one, other] = matrix[other, one] = _correlation(series, scores[one, other])
    return matrix


def lower_root(matrix: Floats) -> Floats:
    """Cholesky's factor of a matrix that may be singular: a variable that others determine gets a zero column."""
    root = np.zeros_like(matrix)
    for k in range(len(matrix)):
        column = matrix[k:, k] - root[k:, :k] @ root[k, :k]
        if column[0] > _LEAST_PIVOT:
            root[k:, k] = column / np.sqrt(column[0])
    return root


def _series(variables: list[Variable], one: np.ndarray, other: np.ndarray, *, through_curve: bool) -> Floats:
    """The products a_k b_k of Mehler's formula, as (terms, pairs)."""
    marginals = {variables[k].marginal for k in np.union1d(one, other)}
    known = {marginal: _coefficients(marginal, through_curve) for marginal in marginals}
    table = np.array([known.get(variable.marginal, np.zeros(_TERMS)) for variable in variables])
    return (table[one] * table[other]).T


def _correlation(series: Floats, r: Floats) -> Floats:
    """Mehler's formula for each pair: sum(a_k b_k r^k), with k from 1."""
    return r * np.polynomial.polynomial.polyval(r, series, tensor=False)


def _coefficients(marginal: Marginal, through_curve: bool) -> Floats:
    """The standardised variable's coefficients in the normalised Hermite polynomials, from degree 1.

    H_{k+1}(z) = (z H_k(z) - sqrt(k) H_{k-1}(z)) / sqrt(k + 1)
    """
    values = marginal.through(marginal.at_scores) if through_curve else marginal.at_scores
    weighted = SCORE_WEIGHTS * (values - SCORE_WEIGHTS @ values)
    found = []
    previous = np.ones_like(SCORES)
    hermite = SCORES
    for k in range(1, _TERMS + 1):
        found.append(weighted @ hermite)
        previous, hermite = hermite, (SCORES * hermite - np.sqrt(k) * previous) / np.sqrt(k + 1)
    return np.array(found) / (np.linalg.norm(found) or 1.0)
