"""Ipopt, through CasADi."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.solve.symbolic import Symbolic

FEASIBLE = 1e-6  # the largest violation of a row that a solution may have

_OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "constr_viol_tol": 1e-7,
    "compl_inf_tol": 1e-7,
    "acceptable_tol": 1e-6,
    "acceptable_iter": 5,
    "acceptable_constr_viol_tol": FEASIBLE,
    "acceptable_compl_inf_tol": 1e-6,
    # Ipopt would widen each bound a little, and sell negative lost load at its high price.
    "bound_relax_factor": 0.0,
    "max_iter": 500,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
}
WARM: dict[str, Any] = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
    "mu_init": 1e-5,
}

# Neither CasADi's symbols nor MUMPS may be used by two threads at once.
ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Solution:
    """Where a solver ended. A multiplier is positive where an upper bound holds the objective up."""

    z: Floats
    multipliers: Floats  # by row
    bound_multipliers: Floats  # by entry of z
    rows: Floats
    solved: bool
    status: str
    gap: float = 0.0  # to the best that whole-numbered choices might give

    @property
    def objective(self) -> float:
        return float(self.rows[OBJECTIVE])


class Ipopt:
    """Solves programs of one shape: they may differ in their bounds, data and starts."""

    def __init__(self, program: Program, **options: Any) -> None:
        with ONE_AT_A_TIME:
            self._model = model = Symbolic(program)
            (f, gradient), g = model.objective(), model.rows[model.moving.tolist(), 0]
            sigma, y = ca.MX.sym("sigma"), ca.MX.sym("y", len(model.moving))
            hessian = model.hessian(ca.vertcat(sigma, y), np.append(OBJECTIVE, model.moving))
            settings = {
                "grad_f": model.function("grad_f", [f, gradient]),
                "jac_g": model.function("jac_g", [g, model.jacobian(model.moving)]),
                "hess_lag": model.function("hess_lag", [hessian], sigma, y),
                "no_nlp_grad": True,
                "calc_lam_p": False,
                "inputs_check": False,  # it would print a warning wherever bounds hold most variables
                "print_time": False,
                "show_eval_warnings": False,
                "ipopt": _OPTIONS | options,
            }
            self._rows = model.function("rows", [model.rows])
            problem = {"x": model.x, "p": model.p, "f": f, "g": g}
            self._solver = ca.nlpsol("ipopt", "ipopt", problem, settings) if model.size else None

    def solve(self, program: Program, near: Solution | None = None) -> Solution:
        """Solve from the program's start, or from a solution near by."""
        free, moving = self._model.free, self._model.moving
        z = program.within_bounds(program.start if near is None else near.z)
        y, bound_y = np.zeros(len(program.row_lower)), np.zeros(len(z))
        if program.is_empty():
            return Solution(z, y, bound_y, y, False, "Infeasible_Problem_Detected")
        status = "Solve_Succeeded"
        with ONE_AT_A_TIME:
            if self._solver is not None:
                duals = {} if near is None else {"lam_x0": near.bound_multipliers[free]}
                duals |= {} if near is None else {"lam_g0": near.multipliers[moving]}
                bounds = {"lbx": program.lower[free], "ubx": program.upper[free]}
                bounds |= {"lbg": program.row_lower[moving], "ubg": program.row_upper[moving]}
                with _interruptible():
                    answer = self._solver(x0=z[free], p=z[~free], **bounds, **duals)
                z[free], y[moving], bound_y[free] = (answer[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
                status = self._solver.stats()["return_status"]
            rows = self._rows(z[free], z[~free]).full().ravel()
        solved = status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")
        if solved and not np.maximum(program.row_lower - rows, rows - program.row_upper).max() <= FEASIBLE:
            solved, status = False, "Infeasible_Problem_Detected"
        return Solution(z, y, bound_y, rows, solved, status)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Raise the Ctrl-C that stopped Ipopt: CasADi swallows it and reports a failed solve."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or previous is not signal.default_int_handler:
        yield
        return
    pressed = []

    def note(*_: object) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if pressed:
            raise KeyboardInterrupt from None
