"""The compiled kernel against cold Ipopt, on the same programs."""

import numpy as np
import pandapower.networks as pn
import pytest
from conftest import pglib_file
from scipy import stats

import ppdispatch as ppd
from ppdispatch.grid.settings import Settings
from ppdispatch.inputs.reading import read_scenarios
from ppdispatch.inputs.system import read_system
from ppdispatch.problems.opf import Opf
from ppdispatch.solve.batch.solver import FAR, NEAR, BatchSolver
from ppdispatch.solve.ipopt import Ipopt


def prepared(net, spread, samples, **settings):
    ppd.create_uncertainty(net, net.load.index, "load", stats.norm(1, spread))
    scenarios = ppd.draw_scenarios(net, method="monte_carlo", samples=samples)
    inputs = read_scenarios(net, read_system(net, Settings(**settings)), scenarios, "scenarios")
    problem = Opf(inputs.system, inputs.forecast())
    solver = BatchSolver(problem.program, problem.cases(inputs.forecast()), FAR if settings else NEAR)
    return problem.program, solver, problem.cases(inputs.conditions())


@pytest.mark.parametrize(
    ("make", "spread", "settings"),
    [
        (pn.case30, 0.08, {}),
        (pn.case30, 0.15, {"lost_load_cost_per_mwh": 1000.0}),
        (lambda: ppd.read_matpower(pglib_file("case118_ieee__api")), 0.01, {}),
        (ppd.networks.ieee300, 0.02, {}),
    ],
)
def test_the_kernel_solves_what_ipopt_solves_and_at_its_cost(make, spread, settings):
    program, solver, cases = prepared(make(), spread, 20, **settings)
    found, ipopt = solver.solve(cases), Ipopt(program)
    cold = [ipopt.solve(program.case(cases, k)) for k in range(len(cases))]
    assert found.solved.tolist() == [solution.solved for solution in cold]
    assert found.by_ipopt.sum() <= 1
    np.testing.assert_allclose(found.objective[found.solved], [s.objective for s in cold if s.solved], rtol=1e-6)


def test_a_case_does_not_depend_on_its_neighbours():
    _, solver, cases = prepared(pn.case30(), 0.05, 37)
    order = np.random.default_rng(0).permutation(37)[:11]
    together, apart = solver.solve(cases), solver.solve(cases[order])
    np.testing.assert_array_equal(apart.z[apart.solved], together.z[order][apart.solved])
