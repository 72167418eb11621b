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

_TERMS = 60


def score_correlation(variables: list[Variable], stated: Floats) -> Floats:
    """The correlation of the normal scores that leads to the stated one."""
    one, other = np.nonzero(np.triu(stated, 1))
    for k in np.union1d(one, other):
        if not 0 < variables[k].marginal.stated_moments[1] < np.inf:
            raise InputError(
                f"{variables[k].title!r} has no finite variance above zero, so it can have no correlation."
            )
    series, wanted = _series(variables, one, other, through_curve=False), stated[one, other]
    low, high = np.full(len(one), -1.0), np.ones(len(one))
    reach = _correlation(series, low), _correlation(series, high)
    if (beyond := np.flatnonzero((wanted < reach[0] - 1e-4) | (wanted > reach[1] + 1e-4))).size:
        k = beyond[0]
        raise InputError(
            f"{variables[one[k]].title!r} and {variables[other[k]].title!r} cannot have the correlation {wanted[k]:g}: "
            f"their distributions allow {reach[0][k]:.3f} to {reach[1][k]:.3f}."
        )
    for _ in range(50):
        middle = (low + high) / 2
        above = _correlation(series, middle) > wanted
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    matrix = np.eye(len(variables))
    matrix[one, other] = matrix[other, one] = (low + high) / 2
    check_semidefinite(matrix, [variable.title for variable in variables], " in a Gaussian copula")
    return matrix


def output_correlation(variables: list[Variable], scores: Floats) -> Floats:
    """The correlation of what the variables give through their power curves."""
    one, other = np.nonzero(np.triu(scores, 1))
    matrix = np.eye(len(variables))
    matrix[one, other] = matrix[other, one] = _correlation(
        _series(variables, one, other, through_curve=True), scores[one, other]
    )
    return matrix


def lower_root(matrix: Floats) -> Floats:
    """Cholesky's factor of a matrix that may be singular: a variable that others determine gets a zero column."""
    root = np.zeros_like(matrix)
    for k in range(len(matrix)):
        column = matrix[k:, k] - root[k:, :k] @ root[k, :k]
        if column[0] > 1e-10:
            root[k:, k] = column / np.sqrt(column[0])
    return root


def _series(variables: list[Variable], one: np.ndarray, other: np.ndarray, *, through_curve: bool) -> Floats:
    marginals = {variables[k].marginal for k in np.union1d(one, other)}
    known = {marginal: _coefficients(marginal, through_curve) for marginal in marginals}
    table = np.array([known.get(variable.marginal, np.zeros(_TERMS)) for variable in variables])
    return (table[one] * table[other]).T


def _correlation(series: Floats, r: Floats) -> Floats:
    return r * np.polynomial.polynomial.polyval(r, series, tensor=False)


def _coefficients(marginal: Marginal, through_curve: bool) -> Floats:
    values = marginal.through(marginal.at_scores) if through_curve else marginal.at_scores
    weighted, found = SCORE_WEIGHTS * (values - SCORE_WEIGHTS @ values), []
    previous, hermite = np.ones_like(SCORES), SCORES
    for k in range(1, _TERMS + 1):
        found.append(weighted @ hermite)
        previous, hermite = hermite, (SCORES * hermite - np.sqrt(k) * previous) / np.sqrt(k + 1)
    return np.array(found) / (np.linalg.norm(found) or 1.0)
