"""Hong's point estimates (Reliability Engineering and System Safety 59, 1998), as plain functions of moments."""

import numpy as np

from ppdispatch.arrays import Floats


def estimate_points(moments: Floats, central: bool, root: Floats | None = None) -> tuple[Floats, Floats]:
    """The points (2m or, with `central`, 2m + 1 rows) and their weights.

    `moments` has a row for each variable: mean, variance, skewness, excess kurtosis. `root` is the lower Cholesky
    factor of their correlation; the points are then those of uncorrelated variables, rotated by it, so that means,
    covariances and each variable's skewness are kept. A variable without variance of its own gets no points.

    Each of the m variables has two points, at `place` standard deviations from its mean:

        place = skewness / 2 ± half
        weight = 1 / (2 * half * |place|)
        half = sqrt(m + skewness² / 4), or with `central` sqrt(kurtosis - 3/4 skewness²)

    The central point is the mean, and has the rest of the weight.
    """
    mean, variance, skew, excess = moments.T
    varies = variance > 0
    root = np.eye(len(mean)) if root is None else root
    root = np.where(varies[:, None], root, 0.0)
    independent = np.flatnonzero(np.diag(root))
    m = len(independent)
    rotation = root[:, independent]
    if not m:
        return mean[None], np.ones(1)
    skew = np.linalg.solve(rotation[independent] ** 3, skew[independent])  # cumulants add
    if central:
        kurtosis = np.maximum(3 + np.linalg.solve(rotation[independent] ** 4, excess[independent]), 1 + skew**2)
        half = np.sqrt(kurtosis - 0.75 * skew**2)
    else:
        half = np.sqrt(m + skew**2 / 4)
    places = skew / 2 + np.array([half, -half])
    weights = (1 / (2 * half * np.abs(places))).T.ravel()
    steps = (places.T[:, :, None] * rotation.T[:, None, :]).reshape(2 * m, -1)
    points = mean + np.sqrt(variance) * steps
    if central:
        return np.vstack([mean, points]), np.append(1 - weights.sum(), weights)
    return points, weights
