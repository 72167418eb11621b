"""Names for the array types that the layers pass to each other, and a sum that they share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
Labels = NDArray[np.object_]


def row_sums(values: Floats) -> Floats:
    """Quick for short rows. So is a product with ones, but its rounding depends on how workers share the rows."""
    return np.einsum("ij->i", values)
