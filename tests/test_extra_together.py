"""A user's constraints and costs where they meet large nets, shed load, ties and stored energy."""

import pandapower as pp
import pytest
from conftest import add_gen, add_line, quiet, supplied, values
from pytest import approx

import ppdispatch as ppd


def power(x):
    return x["gen", "p_mw", 0]


def small_gen(load_mw, least, most):
    net = supplied(load_mw, 0, 3 * load_mw, price=100)
    add_gen(net, least, most, 10)
    return net


@pytest.mark.parametrize("load_mw", [100, 10_000])
@pytest.mark.parametrize(("exponent", "shift"), [(2, 0), (4, 0), (2, 4)])
def test_a_steep_formula_on_a_small_unit_of_a_large_net(load_mw, exponent, shift):
    extra = [ppd.Constraint("two MW", lambda x: power(x) ** exponent - shift, upper=2.0**exponent - shift)]
    assert ppd.run_opf(small_gen(load_mw, 0, 5), grid="dc", extra=extra)["gen", "p_mw"].to_numpy() == approx(2, 1e-3)
    slack = ppd.run_opf(small_gen(load_mw, 0, 1), grid="dc", extra=extra)
    assert "two MW" not in slack.binding().to_string()
    with pytest.raises(ppd.InfeasibleError, match="two MW"):
        ppd.run_opf(small_gen(load_mw, 2.5, 2.5), grid="dc", extra=extra)


@pytest.mark.parametrize(
    ("load_mw", "gen", "bound", "each_step"), [(290, 0, {"upper": 200}, 50), (200, 1, {"lower": 700}, 175)]
)
def test_load_that_is_shed_anyway_leaves_a_rolling_sum_paced(load_mw, gen, bound, each_step):
    net = supplied(100, 0, 50)
    add_gen(net, 0, 200, 10)
    add_gen(net, 0, 200, 20)
    remote = pp.create_bus(net, 20)
    add_line(net, 0, remote, 1)
    pp.create_load(net, remote, 2)
    extra = [ppd.Constraint("energy", lambda x: x["gen", "p_mw", gen], over="horizon", **bound)]
    profiles = values(("load", "p_mw"), _0=[load_mw] * 4)
    with quiet():
        result = ppd.run_rolling(
            net,
            profiles,
            horizon=2,
            forecast="perfect",
            grid="dc",
            duration_h=1,
            lost_load_cost_per_mwh=1e4,
            extra=extra,
        )
    assert result["constraint", "value"].to_numpy() == approx(each_step, abs=1e-2)


def test_a_two_stage_price_where_the_optimum_is_the_conventional_schedule():
    """One more held MW at 10 replaces one at 20 under the low load, and an imported one at 50 under the high."""
    net = supplied(100, 0, 300, price=50)
    add_gen(net, 0, 200, 10)
    add_gen(net, 0, 55, 20)
    net.gen["adjustable"] = [False, True]
    scenarios = ppd.Scenarios(values(("load", "p_mw"), _0=[90, 110]))
    result = ppd.run_two_stage(net, grid="dc", scenarios=scenarios, extra=[ppd.Constraint("held", power, upper=50)])
    assert float(result["constraint", "shadow_price"].to_numpy().mean()) == approx((20 + 50) / 2 - 10, 1e-4)


def test_rolling_values_stored_energy_by_a_users_costs_too():
    def cost(import_price, gen_price, extra=None):
        net = supplied(100, 0, 300, price=import_price)
        ppd.create_battery(net, 0, 20, 80, charge_efficiency=0.9, discharge_efficiency=0.9)
        add_gen(net, 0, 110, gen_price)
        profiles = values(("load", "p_mw"), _0=[80] * 4 + [130] * 4)
        with quiet():
            result = ppd.run_rolling(
                net, profiles, horizon=2, forecast="persistence", grid="copperplate", duration_h=1, extra=extra
            )
        return result["cost"].sum()

    the_rest = ppd.Cost("the rest", lambda x: 99 * x["ext_grid", "p_mw", 0] + 49.5 * power(x))
    assert cost(1, 0.5, [the_rest]) == approx(cost(100, 50), 1e-3)  # blind to it, the run costs 4 % more
