"""Each solver's answer is corrupted on its way out. The wrong answer must never reach the user."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from conftest import add_gen, feeder, one_bus, quiet, values
from studies import STUDIES, WITHOUT_GRID, expected, small_net

import ppdispatch as ppd
from ppdispatch.components.connection import Connection
from ppdispatch.components.emission_caps import EmissionCaps
from ppdispatch.components.export_price import ExportPrice
from ppdispatch.components.ramps.ramp_limits import Ramps
from ppdispatch.components.storage import Storage
from ppdispatch.grid.limits import VoltageLimits
from ppdispatch.model.network import ac, linear
from ppdispatch.model.rounding import Rounding
from ppdispatch.solve import merit_order, single
from ppdispatch.solve.batch import single as one_on_kernel
from ppdispatch.solve.batch.solver import BatchSolver
from ppdispatch.solve.ipopt import STRICT, Ipopt
from ppdispatch.solve.linear import outer

REJECTED = "failed verification"
LOADS = ppd.Scenarios(values(("load", "p_mw"), _0=[40, 50, 60]))


def two_units():
    return one_bus(50, (0, 40, 10, 0.025), (0, 100, 13, 0))


def costs_of_two_units(load):
    """The first unit is the cheaper one at any power."""
    return 440 + 13 * (np.asarray(load) - 40)


def shifted(z, free):
    return np.where(free, z + 0.01, z)


def corrupt_ipopt(monkeypatch, change, strict_too=False):
    make, solve = Ipopt.__init__, Ipopt.solve

    def remember(self, program, **options):
        make(self, program, **options)
        self.is_strict = options.items() >= STRICT.items()

    def corrupted(self, program, near=None):
        solution = solve(self, program, near)
        return change(solution, program) if strict_too or not self.is_strict else solution

    monkeypatch.setattr(Ipopt, "__init__", remember)
    monkeypatch.setattr(Ipopt, "solve", corrupted)


def corrupt_kernel(monkeypatch, only=slice(None)):
    solve = BatchSolver.solve

    def corrupted(self, cases, **options):
        found = solve(self, cases, **options)
        found.z[only] = shifted(found.z[only], self._program.free)
        return found

    monkeypatch.setattr(BatchSolver, "solve", corrupted)


def swapped_powers(solution, program):
    """A point that balances and keeps all limits, but is not the one whose objective is stated."""
    z = solution.z.copy()
    first, second = np.flatnonzero(program.free & (program.lower == 0) & np.isfinite(program.upper))[:2]
    z[first] -= 0.05
    z[second] += 0.05
    return replace(solution, z=z)


CORRUPTIONS = {
    "shifted": lambda solution, program: replace(solution, z=shifted(solution.z, program.free)),
    "not a number": lambda solution, program: replace(solution, z=np.where(program.free, np.nan, solution.z)),
    "objective": lambda solution, program: replace(solution, objective=solution.objective * 0.999),
    "swapped": swapped_powers,
}


@pytest.mark.parametrize("grid", ["ac", "dc", "copperplate"])
@pytest.mark.parametrize("corruption", CORRUPTIONS)
def test_ipopts_wrong_answer_goes_to_a_stricter_solver_and_then_is_an_error(monkeypatch, corruption, grid):
    net = two_units()
    with monkeypatch.context() as patch, pytest.warns(ppd.DispatchWarning, match=REJECTED):
        corrupt_ipopt(patch, CORRUPTIONS[corruption])
        assert ppd.run_opf(net, grid=grid).cost == pytest.approx(costs_of_two_units(50), rel=1e-7)
    corrupt_ipopt(monkeypatch, CORRUPTIONS[corruption], strict_too=True)
    with pytest.raises(ppd.SolverError, match="passed verification"):
        ppd.run_opf(net, grid=grid)
    assert not net.OPF_converged


def test_the_kernels_wrong_answer_goes_to_ipopt_and_then_is_a_failed_scenario(monkeypatch):
    corrupt_kernel(monkeypatch, only=1)
    with pytest.warns(ppd.DispatchWarning, match=f"In 1 scenarios, a first answer {REJECTED}"):
        result = ppd.run_probabilistic_opf(two_units(), scenarios=LOADS)
    np.testing.assert_allclose(result["cost"], costs_of_two_units([40, 50, 60]), rtol=1e-6)

    corrupt_ipopt(monkeypatch, CORRUPTIONS["shifted"], strict_too=True)
    with pytest.warns(ppd.DispatchWarning) as caught:
        result = ppd.run_probabilistic_opf(two_units(), scenarios=LOADS)
    assert "For 1 of them no answer passed" in str(caught[0].message)
    assert result.failed.index.tolist() == [1]
    np.testing.assert_allclose(result["cost"], costs_of_two_units([40, 60]), rtol=1e-6)


def test_the_kernels_wrong_answer_to_one_large_program_goes_to_ipopt(monkeypatch):
    solve = one_on_kernel.solve_single
    monkeypatch.setattr(single, "LARGE", 0)
    monkeypatch.setattr(
        one_on_kernel, "solve_single", lambda program, *rest: CORRUPTIONS["shifted"](solve(program, *rest), program)
    )
    with pytest.warns(ppd.DispatchWarning, match=REJECTED):
        result = ppd.run_schedule(two_units(), values(("load", "p_mw"), _0=[45, 60]))
    np.testing.assert_allclose(result["cost"], costs_of_two_units([45, 60]), rtol=1e-7)


@pytest.mark.parametrize("change", [[5, -5], [5, 0]], ids=["beyond a limit", "out of balance"])
def test_the_merit_orders_wrong_answer_goes_to_the_batch_solver(monkeypatch, change):
    dispatch = merit_order.dispatch

    def corrupted(*arguments):
        supplied, price = dispatch(*arguments)
        supplied[0, :2] += change
        return supplied, price

    monkeypatch.setattr(merit_order, "dispatch", corrupted)
    net = two_units()
    ppd.create_uncertainty(net, 0, "load", ppd.Recorded([50, 60]), variable="p_mw")
    with pytest.warns(ppd.DispatchWarning, match=REJECTED):
        result = ppd.run_probabilistic_dispatch(net)
    np.testing.assert_allclose(result["cost"], costs_of_two_units(result["load", "p_mw"][0]), rtol=1e-6)
    assert sorted(result["load", "p_mw"][0].round(6)) == [50, 60]


def battery_with_least_power():
    """With prices of 10 and 50, it would best charge 1 MW and give it back. It must run at 2 MW or more, or idle."""
    net = one_bus(1, (0, 100, 10, 0))
    ppd.create_battery(net, 0, 5, 10, min_running_mw=2)
    return net, values(("gen", "price_per_mwh"), _0=[10, 50])


def test_highs_wrong_proposal_is_solved_again_and_so_does_no_harm(monkeypatch):
    solve, calls = outer.OuterApproximation.solve, []

    def corrupted(self, integers, sums, gap):
        proposal = solve(self, integers, sums, gap)
        z = proposal.z
        calls.append(z)
        z[integers] = 1 - z[integers]
        return proposal._replace(z=z + 0.3)

    monkeypatch.setattr(outer.OuterApproximation, "solve", corrupted)
    with quiet():
        result = ppd.run_schedule(*battery_with_least_power(), grid="dc")
    assert calls
    assert result.total_cost == pytest.approx(60, rel=1e-6)
    np.testing.assert_allclose(result["storage", "p_mw"], 0, atol=1e-5)


def test_a_search_that_leaves_integers_fractional_gives_no_answer(monkeypatch):
    for rule in Rounding.__subclasses__():
        monkeypatch.setattr(rule, "is_decided", lambda self, z: np.ones(len(z), dtype=bool))
    with pytest.raises(ppd.SolverError, match="min_running_mw"):
        ppd.run_schedule(*battery_with_least_power(), grid="dc")


@pytest.mark.parametrize("study", [study for study in STUDIES if study not in ("adequacy", "ga", "moia")])
def test_every_study_gives_the_right_answer_when_its_first_solvers_are_wrong(monkeypatch, study):
    options = {} if study in WITHOUT_GRID else {"grid": "dc"}
    if study.startswith("two_stage"):
        options["check_scenarios"] = ppd.Scenarios(values(("load", "factor"), _0=[0.98, 1.02]))
    with quiet():
        right = STUDIES[study](small_net(correlated=False, battery=False), **options)
    corrupt_kernel(monkeypatch)
    corrupt_ipopt(monkeypatch, CORRUPTIONS["objective"])
    with pytest.warns(ppd.DispatchWarning) as caught:
        result = STUDIES[study](small_net(correlated=False, battery=False), **options)
    assert any(REJECTED in str(warning.message) for warning in caught)
    assert expected(result, "cost") == pytest.approx(expected(right, "cost"), rel=1e-5)


@pytest.mark.parametrize("study", ["ga", "moia"])
def test_a_search_accepts_no_wrong_candidate(monkeypatch, study):
    corrupt_kernel(monkeypatch)
    options = {"check_scenarios": LOADS} if study == "ga" else {}
    with quiet(), pytest.raises(ppd.SolverError, match="found no"):
        STUDIES[study](small_net(correlated=False), grid="dc", **options)


def without_rows(self, block):
    block.built[type(self)] = []


def net_where_each_limit_binds():
    """Over two steps, the cheap power would break a ramp, a charge, a connection, a line, a voltage or a cap."""
    net = feeder(load_mw=10, price=20, r_ohm=20)
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -100.0, 100.0
    add_gen(net, 0, 100, 90, bus=1, min_q_mvar=0, max_q_mvar=0)
    ppd.set_emission(net, 0, "ext_grid", t_per_mwh=1.0)
    return net


FORGOTTEN = {
    "ramp_up_mw_per_h": (Ramps, lambda net: net.ext_grid.insert(0, "ramp_up_mw_per_h", 1.0), {}),
    "end_soc_percent|min_e_mwh": (Storage, lambda net: ppd.create_battery(net, 1, 5, 10), {}),
    "max_connection_mw": (Connection, lambda net: ppd.create_pv(net, 1, 8, max_connection_mw=3), {}),
    "emission_cap": (EmissionCaps, lambda net: None, {"emission_cap": 5}),
}


@pytest.mark.parametrize("limit", FORGOTTEN)
def test_a_limit_that_the_program_forgets_is_named(monkeypatch, limit):
    component, add, options = FORGOTTEN[limit]
    net = net_where_each_limit_binds()
    add(net)
    monkeypatch.setattr(component, "build", without_rows)
    with pytest.raises(ppd.SolverError, match=limit):
        ppd.run_schedule(net, values(("load", "p_mw"), _0=[10, 20]), grid="dc", **options)


@pytest.mark.parametrize(("grid", "module"), [("ac", ac), ("dc", linear)])
def test_a_flow_limit_that_the_program_forgets_is_named(monkeypatch, grid, module):
    net = feeder(load_mw=10, mva=6)
    add_gen(net, 0, 100, 90, bus=1)
    monkeypatch.setattr(module, "limited_branches", lambda *_: np.zeros(1, dtype=bool))
    with pytest.raises(ppd.SolverError, match="line 0 breaks its max_loading_percent by 6"):
        ppd.run_opf(net, grid=grid)


def test_a_voltage_limit_that_the_program_forgets_is_named(monkeypatch):
    net = net_where_each_limit_binds()
    net.bus.loc[1, "min_vm_pu"] = 0.995
    monkeypatch.setattr(VoltageLimits, "by_node", lambda *_: (np.array([1, 0.5]), np.array([1, 1.5])))
    with pytest.raises(ppd.SolverError, match="bus 1 breaks its min_vm_pu"):
        ppd.run_opf(net)


def test_a_cost_that_the_program_forgets_is_found(monkeypatch):
    net = net_where_each_limit_binds()
    ppd.create_pv(net, 1, 30)
    net.ext_grid["sell_price_per_mwh"] = 5.0
    monkeypatch.setattr(ExportPrice, "add_costs", lambda *_: None)
    with pytest.raises(ppd.SolverError, match="objective differs"):
        ppd.run_opf(net, grid="dc")


def test_every_optimised_result_says_what_binds(tmp_path):
    net = one_bus(50, (0, 40, 10, 0), (0, 100, 13, 0))
    ppd.set_emission(net, 1, "gen", t_per_mwh=1.0)
    rows = ["et", "element", "limit", "probability"]
    assert ppd.run_opf(net, grid="dc").binding()[rows].to_numpy().tolist() == [["gen", 0, "max_p_mw", 1.0]]

    load = pd.DataFrame({0: [30.0, 50, 60]}, [0, 1, 3])  # steps of 1, 2 and 2 hours
    ppd.run_schedule(net, {("load", "p_mw"): load}, grid="dc").save(tmp_path / "day.zip")
    binding = ppd.load_result(tmp_path / "day.zip").binding()
    assert binding[rows].to_numpy().tolist() == [["gen", 0, "max_p_mw", 0.8], ["gen", 1, "min_p_mw", 0.2]]

    pp.create_poly_cost(net, pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=100), "gen", 20)
    assert ["emission", "co2", "emission_cap", 1.0] in ppd.run_opf(net, emission_cap=4).binding()[
        rows
    ].to_numpy().tolist()


def test_a_battery_that_barely_runs_still_pays_for_its_switch():
    """It last discharged, and must take a trace to reach its end charge. Relaxed, a trace of a direction would do."""
    net = one_bus(1000, (0, 2000, 10, 0))
    ppd.create_battery(net, 0, 1000, 1000, end_soc_percent=50.001, switching_cost=500)
    net.storage["previous_p_mw"] = -1.0
    result = ppd.run_schedule(net, values(("load", "p_mw"), _0=[1000]), grid="dc")
    assert result.total_cost == pytest.approx(10 * 1000.01 + 500, rel=1e-7)
