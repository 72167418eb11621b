"""Ipopt, through CasADi."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import casadi as ca
import numpy as np

from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.model.solution import INFEASIBLE, SUCCEEDED, Solution
from ppdispatch.solve.symbolic import Symbolic
from ppdispatch.solve.watch import OutOfTime, current

FEASIBLE = 1e-6  # the largest violation of a row that a solution may have

_STOPPED = "User_Requested_Stop"
_ACCEPTABLE = "Solved_To_Acceptable_Level"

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
    # Ipopt would widen each bound a little, and profit from that wherever a variable has a high price.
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
ADAPTIVE: dict[str, Any] = {"mu_strategy": "adaptive"}
# For the solve after an answer failed verification: tighter, by another path, and with no "acceptable" stop.
STRICT: dict[str, Any] = ADAPTIVE | {"constr_viol_tol": 1e-9, "acceptable_iter": 0}

# Neither CasADi's symbols nor MUMPS may be used by two threads at once.
ONE_AT_A_TIME = threading.RLock()


class _Listener(ca.Callback):
    """Ipopt calls this at each iteration. It shows the progress, and stops Ipopt when the time is up."""

    def __init__(self, variable_count: int, row_count: int) -> None:
        ca.Callback.__init__(self)
        self._sizes = {"f": 1, "x": variable_count, "lam_x": variable_count, "g": row_count, "lam_g": row_count}
        self.start({})
        self.construct("listener", {})

    def start(self, arguments: dict[str, Any]) -> None:
        """For a solve with these arguments, in the current study."""
        self._arguments = arguments
        self._iteration = 0
        self._watch = current()

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, place: int) -> ca.Sparsity:
        size = self._sizes.get(ca.nlpsol_out(place))
        return ca.Sparsity(0, 0) if size is None else ca.Sparsity.dense(size)

    def eval(self, values: list[ca.DM]) -> list[bool]:
        if self._watch.is_showing:
            iterate = {name: value.full().ravel() for name, value in zip(ca.nlpsol_out(), values, strict=True)}
            objective = iterate["f"][0]
            self._watch.show("Ipopt", self._iteration, objective, self._duality_gap(iterate) / max(abs(objective), 1.0))
        self._iteration += 1
        return [not self._watch.seconds_left]

    def _duality_gap(self, iterate: dict[str, Any]) -> float:
        """The sum of each multiplier times the distance from its bound."""
        gap = 0.0
        for name in ("x", "g"):
            multiplier = iterate[f"lam_{name}"]
            bound = np.where(multiplier > 0, self._arguments[f"ub{name}"], self._arguments[f"lb{name}"])
            distance = np.nan_to_num(bound - iterate[name], posinf=0.0, neginf=0.0)
            gap += float(np.abs(multiplier * distance).sum())
        return gap


class Ipopt:
    """Solves programs of one shape: they may differ in their bounds, data and starts."""

    def __init__(self, program: Program, **options: Any) -> None:
        current().check()
        with ONE_AT_A_TIME:
            model = Symbolic(program)
            self._model = model
            self._listener = _Listener(model.size, len(model.moving))
            f, gradient = model.objective()
            g = model.rows[model.moving.tolist(), 0]
            sigma = ca.MX.sym("sigma")  # the objective's weight in the Lagrangian
            y = ca.MX.sym("y", len(model.moving))
            hessian = model.hessian(ca.vertcat(sigma, y), np.append(OBJECTIVE, model.moving))
            settings = {
                "grad_f": model.function("grad_f", [f, gradient]),
                "jac_g": model.function("jac_g", [g, model.jacobian(model.moving)]),
                "hess_lag": model.function("hess_lag", [hessian], sigma, y),
                "no_nlp_grad": True,
                "calc_lam_p": False,
                "inputs_check": False,  # it would print a warning wherever bounds hold most variables
                "iteration_callback": self._listener,
                "print_time": False,
                "show_eval_warnings": False,
                "ipopt": _OPTIONS | options,
            }
            self._rows = model.function("rows", [model.rows])
            problem = {"x": model.x, "p": model.p, "f": f, "g": g}
            self._solver = ca.nlpsol("ipopt", "ipopt", problem, settings) if model.size else None

    def solve(self, program: Program, near: Solution | None = None) -> Solution:
        """Solve from the program's start, or from a solution near by."""
        free = self._model.free
        moving = self._model.moving
        z = program.within_bounds(program.start if near is None else near.z)
        multipliers = np.zeros(len(program.row_lower))
        bound_multipliers = np.zeros(len(z))
        if program.is_empty():
            return Solution(z, multipliers, bound_multipliers, np.zeros(len(multipliers)), 0.0, False, INFEASIBLE)

        arguments = {
            "x0": z[free],
            "p": z[~free],
            "lbx": program.lower[free],
            "ubx": program.upper[free],
            "lbg": program.row_lower[moving],
            "ubg": program.row_upper[moving],
        }
        if near is not None:
            arguments["lam_x0"] = near.bound_multipliers[free]
            arguments["lam_g0"] = near.multipliers[moving]
        status = SUCCEEDED
        with ONE_AT_A_TIME:
            if self._solver is not None:
                self._listener.start(arguments)
                with _interruptible():
                    answer = self._solver(**arguments)
                z[free] = answer["x"].full().ravel()
                multipliers[moving] = answer["lam_g"].full().ravel()
                bound_multipliers[free] = answer["lam_x"].full().ravel()
                status = self._solver.stats()["return_status"]
            if status == _STOPPED:
                raise OutOfTime
            rows = self._rows(z[free], z[~free]).full().ravel()

        # Ipopt does not see the rows that no free variable moves.
        solved = status in (SUCCEEDED, _ACCEPTABLE)
        if solved and not np.maximum(program.row_lower - rows, rows - program.row_upper).max() <= FEASIBLE:
            solved = False
            status = INFEASIBLE
        return Solution(z, multipliers, bound_multipliers, rows, float(rows[OBJECTIVE]), solved, status)


class LazyIpopt:
    """An `Ipopt` that is set up when it is first needed, and again after pickling."""

    def __init__(self, program: Program, options: dict[str, Any]) -> None:
        self._program = program
        self._options = options
        self._ipopt: Ipopt | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return LazyIpopt, (self._program, self._options)

    def solve(self, program: Program, near: Solution | None = None) -> Solution:
        """As `Ipopt.solve`."""
        with ONE_AT_A_TIME:
            if self._ipopt is None:
                self._ipopt = Ipopt(self._program, **self._options)
        return self._ipopt.solve(program, near)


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
