"""A user's own constraints and costs at one operating point: quantities, prices, solvers, results and bad input."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from conftest import GRIDS, add_gen, add_line, empty_net, feeder, one_bus, quiet, refused, replay, values
from pytest import approx

import ppdispatch as ppd
from ppdispatch.results.data import data_of

VALUE = ("constraint", "value")
PRICE = ("constraint", "shadow_price")


def power(x, gen=1):
    return x["gen", "p_mw", gen]


def two_gens(load_mw=100):
    """The slack asks 50 per MWh, and gen 1 asks 10."""
    return one_bus(load_mw, (0, 200, 50, 0), (0, 200, 10, 0))


def triangle():
    """A cheap grid at bus 0, and a dear gen beside the load at bus 2."""
    net = feeder(load_mw=10, price=20, r_ohm=0.5)
    pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    add_line(net, 1, 2, r_ohm=0.5, x_ohm=4)
    add_line(net, 0, 2, r_ohm=0.5, x_ohm=3)
    pp.create_load(net, 2, 90, 10)
    add_gen(net, 0, 100, 60, bus=2, min_q_mvar=-30, max_q_mvar=30)
    return net


def corridor(most):
    return ppd.Constraint("corridor", lambda x: x["line", "p_from_mw", 0] + x["line", "p_from_mw", 2], upper=most)


@pytest.mark.parametrize("grid", ["ac", "dc"])
def test_a_corridor_replays_and_its_price_is_a_finite_difference(grid):
    net = triangle()
    less, more, result = (ppd.run_opf(net, grid=grid, extra=[corridor(most)]) for most in (59.5, 60.5, 60))
    if grid == "ac":
        twin = replay(net, result)
    else:
        twin = copy.deepcopy(net)
        result.apply(twin)
        pp.rundcpp(twin, numba=False)
    assert twin.res_line.p_from_mw[[0, 2]].sum() == approx(60, abs=1e-4)
    assert result[PRICE].corridor.item() == approx(less["cost"].item() - more["cost"].item(), rel=1e-4)


def every_element():
    """Sheds a part of a load that follows the voltage. The last line and the last sgen are out of service."""
    net = empty_net()
    for kv in (110, 110, 110, 20, 10, 20):
        pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, max_p_mw=30), "ext_grid", 20)
    add_line(net, 0, 1, r_ohm=0.5, x_ohm=3)
    add_line(net, 0, 2, r_ohm=0.5, x_ohm=3, in_service=False)
    pp.create_impedance(net, 1, 2, 0.01, 0.05, 100)
    pp.create_transformer3w(net, 1, 3, 4, "63/25/38 MVA 110/20/10 kV")
    pp.create_transformer(net, 2, 5, "40 MVA 110/20 kV")
    limits = {f"{side}_q_{end}_mvar": q for side, q in (("min", 1), ("max", 2)) for end in ("from", "to")}
    pp.create_dcline(net, 0, 2, 5, 2, 0.1, 1, 1, min_p_mw=4, max_p_mw=5, **limits)
    pp.create_load(net, 3, 20, 4, const_z_p_percent=40, const_i_q_percent=30)
    pp.create_load(net, 4, 15, 3)
    pp.create_load(net, 5, 18, 2)
    pp.create_motor(net, 5, 1, 0.9)
    pp.create_asymmetric_load(net, 5, 0.1, 0.2, 0.3, 0.1)
    pp.create_gen(net, 2, 0, min_p_mw=0, max_p_mw=8, min_q_mvar=-5, max_q_mvar=5, controllable=True, index=7)
    pp.create_sgen(net, 4, 3, controllable=True, min_p_mw=0, max_p_mw=5, min_q_mvar=0, max_q_mvar=1)
    pp.create_poly_cost(net, 0, "sgen", 0, cp2_eur_per_mw2=200)
    pp.create_sgen(net, 4, 3, in_service=False)
    ppd.create_battery(net, 4, 2, 10, discharge_efficiency=0.9)
    ppd.create_vpp(net, "pool", {"sgen": 0, "storage": 0})
    return net


def quantities_of(net, grid):
    sides = {"line": "from to", "impedance": "from to", "trafo": "hv lv", "trafo3w": "hv mv lv", "dcline": "from to"}
    columns = {et: [f"p_{side}_mw" for side in names.split()] + ["pl_mw"] for et, names in sides.items()}
    columns |= {et: ["p_mw"] for et in ("ext_grid", "gen", "sgen", "load", "storage", "motor", "asymmetric_load")}
    if grid == "ac":
        columns = {et: names + [f"q{name[1:-2]}mvar" for name in names] for et, names in columns.items()}
        columns["dcline"].remove("ql_mvar")
    keys = [(et, name) for et, names in columns.items() for name in names]
    keys += [(et, name) for et in ("bus", "gen") for name in ("va_degree", "vm_pu")[: 2 if grid == "ac" else 1]]
    keys += [("storage", "soc_percent"), ("sgen", "curtailed_mw"), ("load", "unserved_mw")]
    return [(et, name, element) for et, name in keys for element in net[et].index] + [("vpp", "p_mw", "pool")]


@pytest.mark.parametrize("grid", ["ac", "dc"])
def test_each_quantity_is_the_results_column_for_the_solver_too(grid):
    """Verification holds the solver's objective to the measured cost, so a wrong entry in a cost would be refused."""
    net = every_element()
    keys = quantities_of(net, grid)
    weights = np.random.default_rng(0).uniform(5, 10, len(keys))
    extra = [ppd.Constraint(str(key), lambda x, key=key: x[key], lower=-1e3, upper=1e3) for key in keys]
    extra.append(ppd.Cost("all", lambda x: weights @ [x[key] for key in keys]))
    with quiet():
        result = ppd.run_opf(net, grid=grid, lost_load_cost_per_mwh=1000, extra=extra)
    reported = np.array([result[et, column][element].item() for et, column, element in keys])
    assert result["unserved_mw"].item() > 1
    np.testing.assert_allclose(result[VALUE].iloc[0], reported, atol=1e-9)
    assert result["extra_cost"].item() == approx(weights @ reported)
    assert not result[PRICE].to_numpy().any()


@pytest.mark.parametrize(
    ("key", "change"),
    [
        (("bus", "vm_pu", 4), -0.001),
        (("bus", "va_degree", 5), 0.1),
        (("trafo3w", "q_mv_mvar", 0), 0.1),
        (("trafo", "pl_mw", 0), -0.002),
        (("load", "p_mw", 0), -1),
        (("sgen", "curtailed_mw", 0), -1),
        (("storage", "soc_percent", 0), 5),
    ],
)
def test_a_bound_moves_a_quantity_to_just_there(key, change):
    net = every_element()
    et, column, element = key
    with quiet():
        target = ppd.run_opf(net, lost_load_cost_per_mwh=1000)[et, column][element].item() + change
        extra = [ppd.Constraint("own", lambda x: x[key], lower=target, upper=target)]
        result = ppd.run_opf(net, lost_load_cost_per_mwh=1000, extra=extra)
    assert result[et, column][element].item() == approx(target, abs=1e-3 * abs(change))


@pytest.mark.parametrize("grid", GRIDS)
def test_a_lower_bound_has_a_positive_price_and_a_slack_bound_none(grid):
    extra = [
        ppd.Constraint("must run", lambda x: 2 * power(x, 0) + 5, lower=65),
        ppd.Constraint("slack", power, lower=0, upper=90),
        ppd.Constraint("given", lambda x: x["load", "p_mw", 0], upper=100),
        ppd.Constraint("only watched", power, upper=np.inf),
    ]
    result = ppd.run_opf(two_gens(), grid=grid, extra=extra)
    assert result[VALUE].iloc[0].to_dict() == approx({"must run": 65, "slack": 70, "given": 100, "only watched": 70})
    assert result[PRICE].iloc[0].tolist() == [approx(20, rel=1e-5), 0, 0, 0]
    assert result["extra_cost"].item() == 0
    binding = result.binding().query("et == 'constraint'")
    assert set(zip(binding.name, binding.limit, strict=True)) == {("must run", "lower"), ("given", "upper")}


def test_costs_add_up_and_move_the_dispatch():
    extra = [ppd.Cost("square", lambda x: 0.5 * power(x) ** 2), ppd.Cost("fee", lambda x: 4 * power(x) + 7)]
    result = ppd.run_opf(two_gens(), extra=extra)
    assert result["gen", "p_mw"][1].item() == approx(36, abs=1e-4)  # 10 + p + 4 = 50
    assert result["extra_cost"].item() == approx(648 + 151, abs=1e-2)
    assert result["cost"].item() == approx(3200 + 360 + 799, abs=1e-2)
    assert VALUE not in result


def test_without_extra_a_result_has_no_more_keys():
    result = ppd.run_opf(two_gens(), extra=[])
    assert "extra_cost" not in result
    assert VALUE not in result


def test_a_fractional_power_runs_on_the_kernel_also_where_its_unit_is_out():
    net = two_gens()
    net.gen["forced_outage_rate"] = [0, 0.25]
    extra = [
        ppd.Cost("wear", lambda x: 2 * power(x) ** 1.7),
        ppd.Constraint("root", lambda x: power(x) ** 0.5, upper=9),
    ]
    result = ppd.run_probabilistic_opf(net, samples=64, outages=True, extra=extra)
    p = result["gen", "p_mw"][1].to_numpy()
    assert data_of(result).settings["solved_by_ipopt"] == 0
    assert (p == 0).any()
    assert p[p > 0] == approx((40 / 3.4) ** (1 / 0.7), rel=1e-5)  # 10 + 3.4 p**0.7 = 50
    assert result["extra_cost"].to_numpy() == approx(2 * p**1.7)


def test_a_root_at_its_units_zero():
    result = ppd.run_opf(two_gens(), extra=[ppd.Cost("root", lambda x: 3 * np.sqrt(power(x, 0)))])
    assert result["gen", "p_mw"].iloc[0].tolist() == approx([0, 100], abs=1e-4)


def test_what_the_kernel_lacks_goes_to_ipopt():
    extra = [ppd.Constraint("angle", lambda x: np.arcsin(power(x) / 250), upper=0.2)]
    scenarios = ppd.Scenarios(values(("load", "p_mw"), _0=[30, 100]))
    result = ppd.run_probabilistic_opf(two_gens(), scenarios=scenarios, extra=extra)
    assert data_of(result).settings["solved_by_ipopt"] == 2
    assert result["gen", "p_mw"][1].tolist() == approx([30, 250 * np.sin(0.2)], abs=1e-3)
    assert result[PRICE].angle.tolist() == approx([0, 40 * 250 * np.cos(0.2)], rel=1e-4)


def test_an_answer_at_which_a_formula_has_no_value_is_not_returned():
    with pytest.raises(ppd.SolverError, match="Cost 'root'"):
        ppd.run_opf(two_gens(), extra=[ppd.Cost("root", lambda x: np.sqrt(power(x) - 300))])


def test_the_least_emission_has_no_prices():
    net = two_gens()
    ppd.set_emission(net, 0, "gen", t_per_mwh=1)
    result = ppd.run_opf(net, objective="emission", extra=[ppd.Constraint("own", power, upper=60)])
    assert result[VALUE].own.item() == approx(60, abs=1e-3)
    assert result[PRICE].own.isna().all()


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    ("constraint", "limit", "excess"),
    [
        (ppd.Constraint("own", power, lower=130), "lower", 30),
        (ppd.Constraint("own", lambda x: sum(power(x, [0, 1])), upper=75), "upper", 25),
        (ppd.Constraint("own", lambda x: x["load", "p_mw", 0], upper=90), "upper", 10),
    ],
)
def test_a_diagnosis_names_the_constraint(grid, constraint, limit, excess):
    with pytest.raises(ppd.InfeasibleError, match="own") as error:
        ppd.run_opf(two_gens(), grid=grid, extra=[constraint])
    (found,) = error.value.violations.itertuples()
    assert (found.et, found.name, found.limit) == ("constraint", "own", limit)
    assert found.excess == approx(excess, rel=1e-3)


def test_a_result_is_saved_and_pickled_without_its_functions(tmp_path):
    extra = [ppd.Constraint("own", lambda x: power(x) ** 2, upper=3600), ppd.Cost("fee", lambda x: power(x))]
    result = ppd.run_opf(two_gens(), extra=extra)
    result.save(tmp_path / "result.zip")
    for twin in (ppd.load_result(tmp_path / "result.zip"), pickle.loads(pickle.dumps(result))):
        assert twin[VALUE].own.item() == approx(3600, rel=1e-6)
        assert twin[PRICE].own.item() == approx(39 / 120, rel=1e-4)
        assert twin["extra_cost"].item() == approx(60, rel=1e-6)
        pd.testing.assert_frame_equal(twin.binding(), result.binding())


@pytest.mark.parametrize(
    ("key", "grid", "message"),
    [
        (("gen", "p_mw", 5), "ac", "not in net.gen, which has 0"),
        (("gen", "p_mw", "0"), "ac", "not in net.gen"),
        (("trafo", "p_hv_mw", 0), "ac", "not in net.trafo, which has none"),
        (("lines", "p_from_mw", 0), "ac", "Did you mean 'line'"),
        (("line", "p_form_mw", 0), "ac", "Did you mean 'p_from_mw'"),
        (("line", "loading_percent", 0), "ac", "line has p_from_mw, "),
        (("bus", "vm_pu", 1), "dc", "needs grid='ac'"),
        (("gen", "q_mvar", 0), "dc", "needs grid='ac'"),
        (("line", "p_from_mw", 0), "copperplate", "needs grid='dc' or 'ac'"),
        (("bus", "va_degree", 0), "copperplate", "needs grid='dc' or 'ac'"),
        (("bus", "vm_pu", 3), "ac", "out of service"),
        (("storage", "soc_percent", 0), "ac", "soc_percent and max_e_mwh set"),
    ],
)
def test_a_quantity_that_does_not_exist(key, grid, message):
    net = triangle()
    pp.create_bus(net, 110, in_service=False)
    pp.create_storage(net, 1, 1, 10)
    with refused(net, f"Constraint 'own': x.*{message}"):
        ppd.run_opf(net, grid=grid, extra=[ppd.Constraint("own", lambda x: x[key], upper=1)])


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda: [ppd.Cost("own", lambda x: max(power(x), 0))], "Cost 'own'.*branches"),
        (lambda: [ppd.Cost("own", lambda x: power(x, [0, 1]))], "Cost 'own'.*one scalar"),
        (lambda: [ppd.Cost("own", power), ppd.Constraint("own", power, upper=1)], "'own' more than once"),
        (lambda: [ppd.Cost("own", 5)], "Cost 'own'.*must be a function"),
        (lambda: [ppd.Cost(None, power)], "its name"),
        (lambda: [ppd.Constraint("own", power)], "'own' has no bound"),
        (lambda: [ppd.Constraint("own", power, lower=2, upper=1)], "'own': lower .* is above upper"),
        (lambda: [ppd.Constraint("own", power, upper=np.nan)], "'own': upper is nan"),
        (lambda: [ppd.Constraint("own", power, lower=np.inf)], "'own': lower is inf"),
        (lambda: [ppd.Constraint("own", power, upper=[1, 2])], "'own': upper is"),
        (lambda: [ppd.Constraint("own", power, upper=pd.Series([1]))], "'own'.*no steps"),
        (lambda: [ppd.Constraint("own", power, upper=pd.Series([1]), over="horizon")], "'own'.*one sum"),
        (lambda: [ppd.Constraint("own", power, upper=1, over="horizont")], "'own': over.*Did you mean 'horizon'"),
        (lambda: [power], r"extra\[0\] is a function"),
        (lambda: {"own": power}, "extra is a dict"),
    ],
)
def test_bad_definitions(extra, message):
    with pytest.raises(ppd.InputError, match=message):
        ppd.run_opf(two_gens(), extra=extra())
