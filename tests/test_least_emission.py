"""`objective="emission"` is lexicographic, and a cap holds for units that can take power too."""

import pandapower as pp
import pytest
from conftest import GRIDS, add_gen, one_bus, quiet, supplied, values

import ppdispatch as ppd

LOAD = values(("load", "p_mw"), _0=[10, 10])
LEAST = {"objective": "emission"}
STUDIES = {
    "opf": lambda net, grid: ppd.run_opf(net, grid=grid, **LEAST),
    "probabilistic": lambda net, grid: ppd.run_probabilistic_opf(
        net, grid=grid, scenarios=ppd.Scenarios(LOAD), **LEAST
    ),
    "two_stage": lambda net, grid: ppd.run_two_stage(net, grid=grid, scenarios=ppd.Scenarios(LOAD), **LEAST).real_time,
    "schedule": lambda net, grid: ppd.run_schedule(net, LOAD, grid=grid, **LEAST),
    "rolling": lambda net, grid: ppd.run_rolling(net, LOAD, grid=grid, horizon=1, **LEAST),
    "pareto": lambda net, grid: ppd.run_pareto(net, grid=grid, points=2),
    "dispatch": lambda net, grid: ppd.run_probabilistic_dispatch(net, **LEAST),
}
PAIRS = [(study, grid) for study in STUDIES for grid in (GRIDS if study != "dispatch" else GRIDS[:1])]


def fleet(*units):
    """A load of 10 MW, and units of (MW, price, t/MWh)."""
    net = one_bus(10, *((0, most, price, 0) for most, price, _ in units))
    for gen, (_, _, intensity) in enumerate(units):
        ppd.set_emission(net, gen, "gen", t_per_mwh=intensity)
    return net


@pytest.mark.parametrize(("study", "grid"), PAIRS)
def test_the_cleanest_unit_runs_whatever_its_price_and_the_cheapest_of_equals_beside_it(study, grid):
    net = fleet((100, 1.2, 1), (100, 1, 1), (100, 1.1, 1), (4, 50_000, 0.99))
    result = STUDIES[study](net, grid)
    assert result["gen", "p_mw"].iloc[-1].tolist() == pytest.approx([0, 6, 0, 4], abs=2e-3)


@pytest.mark.parametrize("study", ["two_stage", "rolling", "dispatch"])
def test_shedding_is_no_way_to_emit_less_however_dirty_the_last_unit(study):
    result = STUDIES[study](fleet((3, 1, 1e-5), (3, 1, 1e-5), (100, 1, 1.0)), "dc")
    assert (result["unserved_mw"].iloc[0], result["emission"].iloc[0]) == pytest.approx((0, 4), abs=1e-3)


@pytest.mark.parametrize("study", ["two_stage", "rolling", "dispatch"])
def test_load_is_shed_only_as_far_as_it_must_be(study):
    net = fleet((3, 1, 0.5), (4, 1, 1.0))
    net.load["p_mw"] = 10.0 if study == "dispatch" else 5.0  # a schedule must serve its forecast
    with quiet():
        result = STUDIES[study](net, "dc")
    assert (result["unserved_mw"].iloc[0], result["emission"].iloc[0]) == pytest.approx((3, 5.5), abs=1e-4)


def test_a_pure_cvar_reports_the_scenarios_that_it_optimised():
    """The first scenario must emit 60 t/h. The second may emit as much, and so need not use the dear clean unit."""
    net = fleet((100, 10, 0.1), (100, 30, 1))
    scenarios = ppd.Scenarios(values(("load", "p_mw"), _0=[150, 50]) | values(("gen", "price_per_mwh"), _0=[10, 200]))
    result = ppd.run_two_stage(net, grid="dc", scenarios=scenarios, risk_weight=1, cvar_level=0.5, **LEAST).real_time
    assert (result["emission"].max(), result["cost"].max()) == pytest.approx((60, 100 * 10 + 50 * 30), rel=1e-5)


def test_the_cheap_end_of_a_front_is_the_cheapest_however_dirty():
    net = fleet((100, 20, 1000.0), (100, 20.01, 0.001), (100, 30, 0.001), (100, 20, 1200.0))
    assert ppd.run_pareto(net, grid="dc", points=2).front.iloc[0].tolist() == pytest.approx([200, 10_000], rel=1e-5)


def test_exports_that_only_a_scenario_allows_earn_no_credit():
    net = supplied(10, most=50)
    add_gen(net, 0, 30, 20)
    for et in ("gen", "ext_grid"):
        ppd.set_emission(net, 0, et, t_per_mwh=1)
    scenarios = ppd.Scenarios(values(("ext_grid", "min_p_mw"), _0=[0, -20]))
    result = ppd.run_probabilistic_opf(net, grid="dc", scenarios=scenarios, emission_cap=15)
    assert result["gen", "p_mw"][0].tolist() == pytest.approx([10, 15], abs=1e-3)


@pytest.mark.parametrize("grid", GRIDS)
def test_a_curve_that_falls_at_first_earns_no_credit_while_its_unit_exports(grid):
    net = supplied(10, least=-50, most=50)
    add_gen(net, 0, 30, 20)
    ppd.set_emission(net, 0, "gen", t_per_mwh=1)
    ppd.set_emission(net, 0, "ext_grid", t_per_mwh=-0.1, t_per_mw2h=0.005)
    result = ppd.run_opf(net, grid=grid, emission_cap=19.5)
    assert (result.emission, result.cost) == pytest.approx((19.5, 19.5 * 20 - 9.5 * 50), abs=1e-3)


def test_a_fixed_unit_that_a_scenario_turns_around_earns_no_credit():
    net = supplied(10)
    add_gen(net, 0, 30, 20)
    pp.create_sgen(net, 0, 1)
    for et in ("gen", "sgen"):
        ppd.set_emission(net, 0, et, t_per_mwh=1)
    scenarios = ppd.Scenarios(values(("sgen", "p_mw"), _0=[-4]))
    result = ppd.run_probabilistic_opf(net, grid="dc", scenarios=scenarios, emission_cap=6)
    assert result["emission"].iloc[0] == pytest.approx(6, abs=1e-4)
