"""How far a solved program can go toward keeping some rows that were added to it, such as those of an outage.

Where an outage ends in voltage collapse, no relaxation of limits helps, and a solver that seeks one goes astray. This
program is feasible from its start.
"""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.model.cases import NO_OVERRIDES
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.solve.derivatives import differentiate, evaluate
from ppdispatch.solve.ipopt import ONE_AT_A_TIME
from ppdispatch.solve.relaxation import Elastic

_KEPT_WITHIN = 1e-5  # of a row, whose scale is about one
_MOST_SHARE = 2.0  # above the start's share of one, which is then not at a bound


def continuation(program: Program) -> Elastic | None:
    """A copy that minimises the shares that are left of the start's errors. They are its slacks.

    row_lower <= row - share * its error at the start <= row_upper

    Each operating point has a share of its own, so that few are blamed. None if any error is outside the extension.
    """
    assert program.extension is not None
    values = _rows_at(program, program.within_bounds(program.start))
    error = values - np.clip(values, program.row_lower, program.row_upper)
    broken = np.flatnonzero(np.abs(error) > _KEPT_WITHIN)
    if (broken < program.extension.first_row).any() or not np.isfinite(error).all():
        return None
    point = np.zeros(len(error), dtype=np.int64)
    for balances in program.extension.balances:
        point[balances] = balances[:, :1]
    points, point_of_row = np.unique(point[broken], return_inverse=True)

    twin = program.without_objective()
    shares = twin.variables(np.zeros(len(points)), _MOST_SHARE, 1.0)
    twin.add_linear(broken, -error[broken], shares[point_of_row])
    twin.add_linear(OBJECTIVE, 1.0, shares)
    return Elastic(twin, shares, NO_OVERRIDES.index)


def _rows_at(program: Program, z: Floats) -> Floats:
    values = np.zeros(len(program.row_lower))
    with ONE_AT_A_TIME:
        for piece in differentiate(program):
            np.add.at(values, piece.term.rows, evaluate(piece.traced.value, z[piece.term.inputs]))
    return values
