"""Hong's point estimates (Reliability Engineering and System Safety 59, 1998), as plain functions of moments."""

import numpy as np

from ppdispatch.arrays import Floats


def estimate_points(moments: Floats, central: bool, root: Floats | None = None) -> tuple[Floats, Floats]:
    """The points (2m or, with `central`, 2m + 1 rows) and their weights.

    `moments` has a row for each variable: mean, variance, skewness, excess kurtosis. `root` is the lower Cholesky
    factor of their correlation; the points are then those of uncorrelated variables, rotated by it, so that means,
    covariances and each variable's skewness are kept. A variable without variance of its own gets no points.
    """
    mean, variance, skew, excess = moments.T
    root = np.diag((variance > 0).astype(float)) if root is None else root * (variance > 0)[:, None]
    own = np.flatnonzero(np.diag(root))
    m, rotation = len(own), root[:, own]
    if not m:
        return mean[None], np.ones(1)
    skew = np.linalg.solve(rotation[own] ** 3, skew[own])  # cumulants add
    if central:
        kurtosis = np.maximum(3 + np.linalg.solve(rotation[own] ** 4, excess[own]), 1 + skew**2)
        half = np.sqrt(kurtosis - 0.75 * skew**2)
    else:
        half = np.sqrt(m + skew**2 / 4)
    places = skew / 2 + np.array([half, -half])
    weights = (1 / (2 * half * np.abs(places))).T.ravel()
    steps = (places.T[:, :, None] * rotation.T[:, None, :]).reshape(2 * m, -1)
    points = mean + np.sqrt(variance) * steps
    return (np.vstack([mean, points]), np.append(1 - weights.sum(), weights)) if central else (points, weights)
