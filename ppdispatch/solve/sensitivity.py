"""How a solution's multipliers answer a change in the objective."""

import casadi as ca
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ppdispatch.arrays import Floats, Ints
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.solve.ipopt import ONE_AT_A_TIME, Solution
from ppdispatch.solve.symbolic import Symbolic

_SMALL = 1e-11  # keeps the system regular where units tie or limits coincide


def multiplier_sensitivity(program: Program, solution: Solution, gradient: Floats, held: Ints) -> Floats:
    """The derivative of each row's multiplier by the weight of a function added to the objective.

    `gradient` is that function's, by entry of `z`. The KKT matrix is symmetric, so this is also the function's own
    derivative by a constant added to each row: one linear solve in place of a solve for each row.
    """
    program = program.copy()
    program.free[held] = False
    program.free &= program.lower < program.upper
    z, free = solution.z, program.free
    with ONE_AT_A_TIME:
        model = Symbolic(program)
        rows, multipliers = model.moving, solution.multipliers[model.moving]
        second = model.hessian(ca.MX(ca.DM(np.append(1.0, multipliers))), np.append(OBJECTIVE, rows))
        upper, jacobian = (m.sparse() for m in model.function("kkt", [second, model.jacobian(rows)])(z[free], z[~free]))

    def distance(value: Floats, lower: Floats, upper: Floats) -> Floats:
        return np.clip(np.minimum(value - lower, upper - value), 1e-14, 1e14)

    stiffness = np.abs(solution.bound_multipliers[free]) / distance(z[free], program.lower[free], program.upper[free])
    softness = distance(solution.rows[rows], program.row_lower[rows], program.row_upper[rows]) / np.maximum(
        np.abs(multipliers), 1e-14
    )
    softness[(program.row_lower == program.row_upper)[rows]] = 0.0
    hessian = upper + sp.triu(upper, 1).T + sp.diags(stiffness + _SMALL)
    matrix = sp.bmat([[hessian, jacobian.T], [jacobian, sp.diags(-softness - _SMALL)]], format="csc")
    found = np.zeros(len(solution.rows))
    found[rows] = splu(matrix).solve(np.append(-gradient[free], np.zeros(len(rows))))[model.size :]
    return found
