"""The mixed-integer search on tiny programs, against brute force."""

import itertools
import subprocess
import sys

import casadi as ca
import cloudpickle
import numpy as np
import pytest

from ppdispatch.model.cases import Cases
from ppdispatch.model.costs import CostTerm, linear
from ppdispatch.model.goals import FIRST, SECOND, Goals
from ppdispatch.model.program import OBJECTIVE, Program
from ppdispatch.model.rounding import Rounding
from ppdispatch.solve.batch.cases import CaseSolver
from ppdispatch.solve.diagnosis import NoSolution
from ppdispatch.solve.optimum import optimum

SIZES = np.array([2.0, 3.0, 4.0])
CAPACITY = 13.5
TARGETS = np.array([[1.6, 1.7, 1.8], [0.2, 2.6, 1.6], [3.0, 0.4, 2.7], [1.0, 1.0, 1.0]])


class Curved(Rounding):
    is_linear = False
    obstacle = "Only a fraction of a curved integer would do. "


def squared_distance(x, target):
    return ((x - target) ** 2,)


def with_error_function(x, target):
    """The same, with an operation that the kernel lacks."""
    return ((x - target) ** 2 + 1e-12 * ca.erf(x),)


def knapsack(target, formula=squared_distance, rule=None):
    """Counts from 0 to 3, as near to their targets as the capacity allows."""
    program = Program()
    x = program.variables(np.zeros(3), 3.0, integer=True)
    targets = program.constants(target)
    program.add(formula, (x, targets), (OBJECTIVE,))
    program.add_linear(program.constraints(-np.inf, CAPACITY, elasticity=1.0), SIZES, x)
    if rule is not None:
        program.add_rounding(rule(x, program.lower[x], program.upper[x]))
    return program, x, targets


def brute_force(target, first=range(4)):
    points = np.array(list(itertools.product(first, range(4), range(4))))
    return ((points[points @ SIZES <= CAPACITY] - target) ** 2).sum(axis=1).min()


@pytest.mark.parametrize("strictly", [False, True])
@pytest.mark.parametrize("target", TARGETS)
def test_integers_without_a_rule(target, strictly):
    program, x, _ = knapsack(target)
    solution, tied = optimum(program, strictly=strictly)
    assert solution.objective == pytest.approx(brute_force(target), abs=1e-6)
    assert solution.z[x] == pytest.approx(np.rint(solution.z[x]), abs=1e-6)
    assert not tied


@pytest.mark.parametrize("way", ["kernel", "strictly", "unknown operation"])
def test_cases_after_pickling(way):
    program, _, targets = knapsack(TARGETS[0], with_error_function if way == "unknown operation" else squared_distance)
    cases = Cases.holding(targets, TARGETS)
    solver = cloudpickle.loads(cloudpickle.dumps(CaseSolver(program, cases[:1], corners=False)))
    found = solver.solve(cases, fall_back=way == "kernel", strictly=way == "strictly")
    assert found.solved.all()
    assert found.objective == pytest.approx([brute_force(target) for target in TARGETS], abs=1e-6)
    assert found.by_ipopt.all() == (way != "kernel")


def test_an_integer_that_a_case_fixes_stays_so():
    program, x, _ = knapsack(TARGETS[0])
    cases = Cases.holding(x[:1], [0.0, 3.0])
    found = CaseSolver(program, cases[:1], corners=False).solve(cases)
    assert found.objective == pytest.approx([brute_force(TARGETS[0], [0]), brute_force(TARGETS[0], [3])], abs=1e-6)


def test_a_nonlinear_rule_dives_where_the_nearest_rounding_is_infeasible():
    target = np.array([0.1, 1.9, 1.7])
    program, _, targets = knapsack(target, rule=Curved)
    assert np.rint(target) @ SIZES > CAPACITY
    assert optimum(program)[0].objective == pytest.approx(brute_force(target), abs=1e-6)
    case = Cases.holding(targets, target)
    found = CaseSolver(program, case, corners=False).solve(case)
    assert found.objective == pytest.approx([brute_force(target)], abs=1e-6)


@pytest.mark.parametrize("rule", [Rounding, Curved])
def test_no_whole_values_are_feasible(rule):
    program, x, _ = knapsack(TARGETS[0], rule=rule)
    program.add_linear(program.constraints(1.3, 1.6, elasticity=1.0), 1.0, x[0])
    with pytest.raises(NoSolution) as caught:
        optimum(program)
    assert caught.value.remark == rule.obstacle
    assert caught.value.z[x] == pytest.approx(np.rint(caught.value.z[x]))


def test_an_infeasible_relaxation_blames_no_rule():
    program, x, _ = knapsack(TARGETS[0])
    program.add_linear(program.constraints(4.0, np.inf, elasticity=1.0), 1.0, x[0])
    with pytest.raises(NoSolution) as caught:
        optimum(program)
    assert caught.value.remark == ""
    assert caught.value.z[x[0]] == pytest.approx(3.0, abs=1e-6)


@pytest.mark.filterwarnings("error")
def test_tangents_outside_the_domain_are_dropped():
    program = Program()
    x = program.variables(0.0, 3.0, integer=True)
    y = program.variables(1e-3, 1.0, 0.5)
    program.add(squared_distance, (x, program.constants(1.4)), (OBJECTIVE,))
    program.add(lambda y: (20 * y - ca.log(y),), (y,), (OBJECTIVE,))
    solution, _ = optimum(program)
    assert solution.objective == pytest.approx(0.4**2 + 1 + np.log(20), abs=1e-6)
    assert solution.gap <= 1e-6


def test_ranked_goals_state_the_first():
    program = Program()
    x = program.variables(np.zeros(2), 3.0, integer=True)
    program.add_linear(program.constraints(2.5, np.inf), 1.0, x)
    goals = Goals(program, ranked=True)
    goals.add(FIRST, [CostTerm(linear, (x,))])
    goals.add(SECOND, [CostTerm(linear, (x[:1],))])
    solution, tied = optimum(program)
    assert solution.z[x] == pytest.approx([0, 3], abs=1e-6)
    assert solution.objective == pytest.approx(3, abs=1e-6)
    assert not tied
    case = Cases.bounding(x, program.lower[x], program.upper[x])
    found = CaseSolver(program, case, corners=True).solve(case)
    assert found.z[0, x] == pytest.approx([0, 3], abs=1e-6)
    assert found.objective == pytest.approx([3], abs=1e-6)


def test_importing_the_solvers_does_not_import_numba():
    # pandapower, which the errors derive from, imports numba itself if it can.
    code = "import sys; sys.modules['numba'] = None; import ppdispatch.solve.optimum, ppdispatch.solve.batch.cases"
    subprocess.run([sys.executable, "-c", code], check=True)
