"""The merit order and the capacity table honour every limit on power, and say what else they leave out."""

import pandapower as pp
import pytest
from conftest import add_gen, add_line, days, one_bus, quiet, refused, supplied, values

import ppdispatch as ppd

LOAD = ("load", "p_mw")


def test_no_more_is_shed_than_the_fixed_load():
    net = supplied(10, least=-50, most=50, price=500)
    result = ppd.run_probabilistic_dispatch(net, lost_load_cost_per_mwh=300)
    assert (result.mean("unserved_mw"), result.mean("cost")) == pytest.approx((10, 3000))


@pytest.mark.parametrize("concave", [False, True])
@pytest.mark.parametrize("demand", ["controllable", "motor"])
def test_a_state_that_shedding_cannot_balance_fails(demand, concave):
    net = one_bus(1, (0, 50, 30, -0.1 * concave))
    net.gen["forced_outage_rate"] = 0.1
    if demand == "motor":
        pp.create_motor(net, 0, 8, 0.9)
    else:
        pp.create_load(net, 0, 10, controllable=True, min_p_mw=8, max_p_mw=12)
    with pytest.warns(ppd.DispatchWarning, match="no solution"):
        result = ppd.run_probabilistic_dispatch(net)
    assert result.failed.probability.tolist() == pytest.approx([0.1])
    assert result["gen", "p_mw"][0].tolist() == pytest.approx([9])
    assert ppd.run_adequacy(net).lole_h == pytest.approx(0.1)


def test_a_unit_without_limits_stops_where_its_marginal_cost_meets_the_price():
    net = supplied(1, least=-float("inf"))
    pp.create_poly_cost(net, pp.create_gen(net, 0, 0, min_p_mw=0), "gen", 0, cp2_eur_per_mw2=5e-4)
    assert ppd.run_probabilistic_dispatch(net).mean(("gen", "p_mw"))[0] == pytest.approx(50_000, rel=1e-6)


def test_the_step_before_may_be_a_result_over_time():
    net = supplied(10, price=90)
    add_gen(net, 0, 100, 10)
    before = ppd.run_two_stage(net, grid="dc", scenarios=ppd.Scenarios(days(LOAD, [50, 20], [50, 40]))).real_time
    net.gen["ramp_up_mw_per_h"], net.load["p_mw"] = 5.0, 80.0
    result = ppd.run_probabilistic_dispatch(net, previous=before)
    assert sorted(result["gen", "p_mw"][0]) == pytest.approx([25, 45], abs=1e-4)


def test_a_convolution_loses_no_more_than_the_load():
    net = one_bus(5, (0, 20, 10, 0))
    net.gen["forced_outage_rate"] = 0.1
    assert ppd.run_probabilistic_dispatch(net, outages="convolution").mean("unserved_mw") == pytest.approx(0.5)


def test_a_convolution_needs_the_ratings_that_it_counts():
    net = supplied(10, most=float("nan"))
    net.ext_grid["forced_outage_rate"] = 0.1
    with refused(net, "ext_grid 0 has no max_p_mw"):
        ppd.run_probabilistic_dispatch(net, outages="convolution")


@pytest.mark.parametrize(("variable", "draws"), [("factor", [0.8, 1.2]), ("p_mw", [80, 120])])
def test_adequacy_scales_a_profile_before_it_clips(variable, draws):
    """50 MW times 0.8 or 1.2, against 55 MW."""
    net = supplied(55, most=0)
    ppd.create_uncertainty(net, ppd.create_wind(net, 0, 100), "sgen", ppd.Recorded(draws), variable=variable)
    result = ppd.run_adequacy(net, values(("sgen", "p_mw"), _0=[50]))
    assert (result.lole_h, result.eens_mwh) == pytest.approx((0.5, 7.5))


@pytest.mark.parametrize("uncertain", [False, True])
def test_adequacy_keeps_a_plant_to_its_connection(uncertain):
    net = supplied(55, most=20)
    wind = ppd.create_wind(net, 0, 100, p_mw=60, max_connection_mw=30)
    if uncertain:
        ppd.create_uncertainty(net, wind, "sgen", ppd.Recorded([0.9, 1.1]))
    assert ppd.run_adequacy(net).eens_mwh == pytest.approx(5)


def test_adequacy_counts_what_a_dc_line_loses_and_not_what_it_carries():
    net = supplied(18, most=20)
    add_line(net, 0, pp.create_bus(net, 20))
    pp.create_dcline(net, 0, 1, 10, 10, 1.5, 1, 1, max_p_mw=30)
    net.dcline["min_p_mw"] = 10.0
    assert ppd.run_adequacy(net).eens_mwh == pytest.approx(18 + 1.5 + 1 - 20)


def test_adequacy_with_an_uncertain_load_that_is_cut_off():
    net = supplied(10)
    ppd.create_uncertainty(net, pp.create_load(net, pp.create_bus(net, 20), 4), "load", ppd.Recorded([0, 3]))
    with quiet():
        result = ppd.run_adequacy(net)
    assert (result.lole_h, result.eens_mwh) == pytest.approx((0.5, 6))


def test_adequacy_says_that_it_leaves_out_ramps():
    net = supplied(10)
    net.ext_grid["ramp_up_mw_per_h"] = 1.0
    with pytest.warns(ppd.DispatchWarning, match="ramp limits are left out"):
        ppd.run_adequacy(net, values(LOAD, _0=[5, 10]))
