"""A linear model in which a governed variable counts from its minimum: x = minimum * indicator + x'.

That a unit is at its minimum is then a column at its bound, and not a row that the simplex method must pivot on.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ppdispatch.arrays import Floats
from ppdispatch.model.program import Program
from ppdispatch.solve.linear.model import LinearModel


class AboveMinimum:
    """For models of `width` columns, of which the first are the program's free entries."""

    def __init__(self, program: Program, width: int) -> None:
        governed = program.indicators.governed
        _, once = np.unique(governed.variable, return_index=True)  # scenarios may share a variable
        variable, indicator, least, most = (each[once] for each in governed)
        minimum = program.lower[least]
        maximum = program.lower[most]
        has_no_other_bounds = (program.lower[variable] <= 0) & (program.upper[variable] >= maximum)
        is_shifted = program.free[variable] & program.free[indicator] & has_no_other_bounds
        is_shifted &= (minimum > 0) & (minimum <= maximum)
        column = np.cumsum(program.free) - 1
        self._columns = column[variable[is_shifted]]
        self._range = (maximum - minimum)[is_shifted]
        places = (self._columns, column[indicator[is_shifted]])
        self._minimum = sp.csr_matrix((minimum[is_shifted], places), shape=(width, width))

    def model(self, model: LinearModel) -> LinearModel:
        """The same model in x'."""
        lower = model.lower.copy()
        upper = model.upper.copy()
        lower[self._columns] = 0.0
        upper[self._columns] = self._range
        return replace(model, matrix=model.matrix + model.matrix @ self._minimum, lower=lower, upper=upper)

    def from_zero(self, above: Floats) -> Floats:
        """x, given x'."""
        return above + self._minimum @ above

    def from_minimum(self, x: Floats) -> Floats:
        """x', given x."""
        return x - self._minimum @ x
