"""How a solution's multipliers answer a change in the objective."""

import casadi as ca
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.model.solution import Solution
from ppdispatch.solve.ipopt import ONE_AT_A_TIME
from ppdispatch.solve.symbolic import Symbolic

_SMALL = 1e-11  # keeps the system regular where variables tie or limits coincide
_TINY = 1e-14  # in place of zero, as a distance or a multiplier
_HUGE = 1e14  # in place of an infinite distance


def multiplier_sensitivity(program: Program, solution: Solution, gradient: Floats, held: Ints) -> Floats:
    """The derivative of each row's multiplier by the weight of a function added to the objective.

    `gradient` is that function's, by entry of `z`. The KKT matrix is symmetric, so this is also the function's own
    derivative by a constant added to each row: one linear solve in place of a solve for each row.
    The entries `held` do not move.
    """
    program = program.copy()
    program.free[held] = False
    program.free &= program.lower < program.upper
    z = solution.z
    free = program.free
    with ONE_AT_A_TIME:
        model = Symbolic(program)
        rows = model.moving
        multipliers = solution.multipliers[rows]
        second = model.hessian(ca.MX(ca.DM(np.append(1.0, multipliers))), np.append(OBJECTIVE, rows))
        matrices = model.function("kkt", [second, model.jacobian(rows)])(z[free], z[~free])
        upper_triangle, jacobian = (matrix.sparse() for matrix in matrices)

    # A bound's barrier Hessian is its multiplier over its distance. The rows have the inverse of theirs.
    distance = _distance(z[free], program.lower[free], program.upper[free])
    barrier_hessian = np.abs(solution.bound_multipliers[free]) / distance
    row_distance = _distance(solution.rows[rows], program.row_lower[rows], program.row_upper[rows])
    row_inverse = row_distance / np.maximum(np.abs(multipliers), _TINY)
    row_inverse[(program.row_lower == program.row_upper)[rows]] = 0.0

    hessian = upper_triangle + sp.triu(upper_triangle, 1).T + sp.diags(barrier_hessian + _SMALL)
    kkt = sp.bmat([[hessian, jacobian.T], [jacobian, sp.diags(-row_inverse - _SMALL)]], format="csc")
    found = np.zeros(len(solution.rows))
    found[rows] = splu(kkt).solve(np.append(-gradient[free], np.zeros(len(rows))))[model.size :]
    return found


def _distance(value: Floats, lower: Floats, upper: Floats) -> Floats:
    """To the nearer bound."""
    return np.clip(np.minimum(value - lower, upper - value), _TINY, _HUGE)
