import copy

import numpy as np
import pandapower as pp
import pytest
from conftest import GRIDS, add_line, feeder, one_bus, quiet, refused, replay, values
from pymoo.indicators.hv import HV
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import ppdispatch as ppd


@pytest.fixture(scope="module")
def _abido():
    return ppd.networks.ieee30_emission()


@pytest.fixture
def abido(_abido):
    return copy.deepcopy(_abido)


def coal_and_gas():
    net = one_bus(100, (0, 100, 20, 0), (0, 70, 50, 0))
    ppd.set_emission(net, 0, "gen", t_per_mwh=1.0)
    ppd.set_emission(net, 1, "gen", t_per_mwh=0.4)
    return net


def hypervolume(front, exact):
    return HV(ref_point=np.full(2, 1.1))(((front - exact.min()) / (exact.max() - exact.min())).to_numpy())


@pytest.mark.parametrize("grid", GRIDS)
def test_prices_caps_and_the_emission_objective_by_hand(grid):
    net = coal_and_gas()
    assert ppd.run_opf(net, grid=grid, emission_price=60).cost == pytest.approx(30 * 80 + 70 * 74)
    assert ppd.run_opf(net, grid=grid, objective="emission").emission == pytest.approx(58)
    capped = ppd.run_opf(net, grid=grid, emission_cap=70)
    assert (capped.cost, capped["emission_shadow_price"][0]) == pytest.approx((3500, 50), rel=1e-6)
    assert ppd.run_opf(net, grid=grid, emission_cap=110)["emission_shadow_price"][0] == 0
    with pytest.raises(ppd.InfeasibleError, match="58"):
        ppd.run_opf(net, grid=grid, emission_cap=50)


def test_other_pollutants_and_imports():
    net = feeder(10)
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, min_p_mw=0, max_p_mw=30, controllable=True), "sgen", 40)
    ppd.set_emission(net, 0, "ext_grid", t_per_mwh=0.5)
    ppd.set_emission(net, 0, "sgen", t_per_mwh=0.01, pollutant="nox")
    assert ppd.run_opf(net, grid="dc").emission == 0  # exports earn no credit
    result = ppd.run_opf(net, grid="dc", emission_cap={"nox": 0.04})
    assert (result.emission, result["emission", "nox"][0]) == pytest.approx((3, 0.04), rel=1e-5)


def test_abidos_ends_on_a_copper_plate(abido):
    front = ppd.run_pareto(abido, grid="copperplate", points=15).front
    assert front.cost.iloc[0] == pytest.approx(600.1114, abs=1e-4)
    assert front.emission.iloc[-1] == pytest.approx(0.194203, abs=1e-6)
    steps = front.diff().dropna() / (front.max() - front.min())
    assert (steps.cost > 0).all()
    assert (steps.emission < 0).all()
    assert np.hypot(steps.cost, steps.emission).max() < 1.1 * np.hypot(steps.cost, steps.emission).min()


def test_a_cap_and_its_shadow_price_give_the_same_dispatch(abido):
    capped = ppd.run_opf(abido, emission_cap=0.2)
    priced = ppd.run_opf(abido, emission_price=capped["emission_shadow_price"][0])
    np.testing.assert_allclose(priced["gen", "p_mw"], capped["gen", "p_mw"], atol=1e-3)


def test_a_straight_front_has_its_compromise_in_the_middle():
    result = ppd.run_pareto(coal_and_gas(), grid="dc", points=5)
    np.testing.assert_allclose(result.front.cost, np.linspace(2000, 4100, 5), rtol=1e-4)
    assert result.compromise == result.index[2]


def test_ties_leave_no_weakly_dominated_end():
    net = one_bus(100, (0, 100, 20, 0), (0, 100, 20, 0), (0, 100, 50, 0), (0, 100, 70, 0))
    for gen, rate in enumerate([1.0, 0.8, 0.3, 0.3]):
        ppd.set_emission(net, gen, "gen", t_per_mwh=rate)
    np.testing.assert_allclose(
        ppd.run_pareto(net, grid="dc", points=3).front, [[2000, 80], [3500, 55], [5000, 30]], 1e-3
    )


@pytest.mark.parametrize(("search", "share"), [("moia", 0.99), ("nsga2", 0.97)])
def test_searches_come_near_the_exact_front_and_their_points_replay(abido, search, share):
    exact, found = ppd.run_pareto(abido, points=50), ppd.run_pareto(abido, search=search, points=50, evaluations=6000)
    assert hypervolume(found.front, exact.front) > share * hypervolume(exact.front, exact.front)
    for result, row in ((exact, exact.compromise), (found, found.compromise), (found, found.index[-1])):
        replay(abido, result, row)


@pytest.mark.parametrize("name", ["zdt1", "bnh"])
def test_the_immune_algorithm_solves_pymoos_problems(name):
    problem = get_problem(name)
    exact = problem.pareto_front()
    found, again = (minimize(problem, ppd.MOIA(), ("n_eval", 10_000), seed=1).F for _ in range(2))
    volume = HV(
        ref_point=np.full(2, 1.1), zero_to_one=True, ideal=exact.min(0), nadir=exact.max(0), norm_ref_point=False
    )
    assert volume(found) > 0.9 * volume(exact)
    assert len(found) <= 50
    np.testing.assert_array_equal(found, again)


def test_a_two_stage_front_is_over_expected_values():
    net, scenarios = coal_and_gas(), ppd.Scenarios(values(("load", "p_mw"), _0=[60, 100]))
    front = ppd.run_pareto(net, grid="dc", scenarios=scenarios, points=3).front
    np.testing.assert_allclose(front.iloc[[0, -1]], [[1600, 80], [(3000 + 4100) / 2, (24 + 58) / 2]], rtol=1e-4)


@pytest.mark.parametrize("grid", ["ac", "dc"])
def test_marginal_emissions_equal_finite_differences_and_footprints_add_up(grid):
    net = feeder(20, mva=60, price=20, r_ohm=0.5)
    pp.create_load(net, pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1), 80)
    add_line(net, 1, 2, r_ohm=0.5), add_line(net, 0, 2, mva=30, r_ohm=0.5)
    pp.create_poly_cost(
        net, pp.create_gen(net, 2, 0, min_p_mw=0, max_p_mw=100, controllable=True), "gen", 40, 0, 0, 0, 0.1
    )
    ppd.set_emission(net, 0, "ext_grid", t_per_mwh=1.0)
    ppd.set_emission(net, 0, "gen", t_per_mwh=0.3, t_per_mw2h=0.001)
    result = ppd.run_opf(net, grid=grid, marginal_emissions=True)
    marginal = result["bus", "marginal_co2_t_per_mwh"].iloc[0]
    assert np.ptp(marginal) > 0.3
    for bus in net.bus.index:
        twin = copy.deepcopy(net)
        pp.create_load(twin, bus, 0.01)
        assert marginal[bus] == pytest.approx(
            (ppd.run_opf(twin, grid=grid).emission - result.emission) / 0.01, abs=1e-3
        )
    parts = result["load", "co2_footprint_t_per_h"].to_numpy().sum(), result["loss_emission"][0]
    assert sum(parts) == pytest.approx(result.emission, rel=1e-6)
    assert result["bus", "co2_t_per_mwh"].iloc[0, 0] == pytest.approx(1.0)


def test_reserve_is_paid_only_when_it_is_called():
    net = one_bus(100, (0, 200, 30, 0))
    offer = ppd.create_interruptible_load(net, 0, 20, cost_per_mwh=50)
    ppd.create_vpp(net, "pool", {"sgen": offer}, delivery_probability=0.4, reserve_mw=8)
    assert ppd.run_opf(net).cost == pytest.approx(92 * 30 + 8 * 0.4 * 50, rel=1e-6)


def test_a_degree_picks_a_value_in_its_interval():
    net = one_bus(100, (0, 200, 30, 0), (0, 50, 10, 0))
    ppd.set_interval(net, 0, "load", 0.9, 1.2, degree=0.75)
    ppd.set_interval(net, 1, "gen", 20, 40, degree=0.25)
    assert ppd.run_opf(net)["gen", "p_mw"].iloc[0].tolist() == pytest.approx([97.5 - 35, 35], abs=1e-4)
    for bad in ((1.2, 0.9, 0.5), (0.9, 1.2, 1.5)):
        with refused(net, "lower|degree"):
            ppd.set_interval(net, 0, "load", *bad[:2], degree=bad[2])


def test_an_applied_result_does_not_pick_a_loads_factor_twice():
    net = one_bus(100, (0, 200, 30, 0))
    pp.create_load(net, 0, 10)
    ppd.set_interval(net, 0, "load", 0.8, 1.2, degree=0.9)
    result = ppd.run_opf(net)
    for _ in range(2):
        result.apply(net)
        assert net.load.p_mw.tolist() == pytest.approx([84, 10])
        assert ppd.run_opf(net).cost == pytest.approx(30 * 94)
        assert net.load.p_mw[0] * net.load.factor_lower[0] == pytest.approx(80)


@pytest.mark.parametrize(("degree", "sign"), [("load", -1), ("generator", 1), ("interruptible", 1)])
def test_the_least_cost_is_monotone_in_each_degree(degree, sign):
    with quiet():
        costs = [ppd.run_opf(ppd.networks.ieee30_vpp(**{f"{degree}_degree": d})).cost for d in (0, 0.5, 1)]
    assert (sign * np.diff(costs) > (-1e-6 if degree == "interruptible" else 0)).all()  # whose limit does not bind


def test_a_front_needs_emission_data():
    net = one_bus(100, (0, 200, 30, 0))
    with refused(net, "set_emission"):
        ppd.run_pareto(net)
