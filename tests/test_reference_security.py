"""Contingencies and branch outages against the independent reference on a few seeds, and that against closed forms.

`benchmarks/reference.py --security` runs many more seeds.
"""

from dataclasses import replace

import pandapower as pp
import pytest
from reference import inputs, nets
from reference.audit_security import check_security
from reference.case import Battery, Case, Commitment, Line, Polynomial, Security, Unit
from reference.problems import solve_schedule
from reference.program import Infeasible
from reference.rows import Point
from reference.studies import check

# Quick ones in which outages matter, and those that once disagreed.
SEEDS = {
    "secure_opf": [*range(8), 82],
    "secure_probabilistic_opf": [*range(5)],
    "secure_schedule": [*range(5)],
    "secure_two_stage": [0, 2, 3, 43],
    "secure_evaluate": [0, 1, 158],
    "secure_pareto": [0, 1],
    "outage_probabilistic_opf": [0, 1, 2, 45, 52],
    "outage_schedule": [0, 1, 2, 294],
    "outage_two_stage": [0, 1, 313],
    "outage_evaluate": [68, 83, 228],
    "outage_pareto": [188, 256],
    "both_probabilistic_opf": [0, 1, 5],
    "both_schedule": [0, 1, 13],
    "both_two_stage": [0],
}


@pytest.mark.parametrize(("study", "seed"), [(study, seed) for study, seeds in SEEDS.items() for seed in seeds])
def test_study_agrees_with_the_reference(study, seed):
    check(study, seed)


def source(et, index, price, bus=0, min_p_mw=0.0, max_p_mw=200.0, **columns):
    return Unit(et, index, bus, min_p_mw=min_p_mw, max_p_mw=max_p_mw, cost=Polynomial(linear=price), **columns)


def two_buses(*units, lines=None, **fields):
    """A cheap grid feeds 100 MW at the far end of two lines of 60 MW."""
    units = [source("ext_grid", 0, 10), Unit("load", 0, bus=1, controllable=False, p_mw=100), *units]
    lines = lines or [Line(0, 1, limit_mw=60), Line(0, 1, limit_mw=60)]
    return Case(units, buses=2, lines=lines, grid="dc", smallest_mw=100, largest_mw=100, **fields)


def least_cost(case):
    return pytest.approx(solve_schedule(case).values["cost"], rel=1e-7)


def cost_with_imports(imports_mw):
    return 10 * imports_mw + 50 * (100 - imports_mw)


def test_one_line_must_carry_what_two_did():
    case = two_buses(source("gen", 0, 50, bus=1), security=Security(["line 0"]))
    assert least_cost(replace(case, security=None)) == cost_with_imports(100)
    assert least_cost(case) == cost_with_imports(60)
    case.lines[1].emergency_mw = 75
    assert least_cost(case) == cost_with_imports(75)


def test_a_corrective_move_is_what_the_ramp_gives_in_the_response_time():
    gen = source("gen", 0, 50, bus=1, ramp_up_mw_per_h=60)
    case = two_buses(gen, security=Security(["line 0"], mode="corrective", response_min=20))
    assert least_cost(case) == cost_with_imports(80)
    gen.adjustable = False
    assert least_cost(case) == cost_with_imports(60)


def test_a_battery_moves_only_as_far_as_its_charge_lasts():
    """It keeps its 10 MWh for the outage, after which they give 9 MW for the hour."""
    battery = Battery(20, discharge_efficiency=0.9, wear_cost_per_mwh=100)
    storage = Unit("storage", 0, bus=1, min_p_mw=-50, max_p_mw=0, battery=battery)
    gen = source("gen", 0, 50, bus=1, adjustable=False)
    assert least_cost(two_buses(gen, storage, security=Security(["line 0"], mode="corrective"))) == cost_with_imports(
        69
    )


def test_load_is_shed_before_the_outage():
    case = two_buses(security=Security(["line 0"]))
    with pytest.raises(Infeasible):
        solve_schedule(case)
    assert least_cost(replace(case, lost_load_cost_per_mwh=1000)) == 60 * 10 + 40 * 1000


@pytest.mark.parametrize(("previous_on_h", "cheap_mw"), [(1, 80), (-1, 100)])
def test_only_units_that_run_share_a_loss(previous_on_h, cheap_mw):
    """While it runs, the dear gen takes three quarters of the loss, which its 60 MW must cover."""
    rules = Commitment(min_up_h=5, min_down_h=5, previous_on_h=previous_on_h)
    dear = source("gen", 1, 50, participation=3, commitment=rules, max_p_mw=60)
    case = two_buses(source("gen", 0, 1, bus=1), dear, security=Security(["gen 0"], participation="given"))
    case.units[0].participation = 1
    assert least_cost(case) == cheap_mw + 10 * (100 - cheap_mw)


def test_the_secure_optimum_just_survives_in_pandapower():
    """Two ext_grids in a mesh each hold their angle."""
    lines = [Line(0, 1, 0.02, limit_mw=70), Line(1, 2, 0.05, limit_mw=70), Line(0, 2, 0.03), Line(0, 1, 0.04)]
    units = source("ext_grid", 1, 40, bus=2, min_p_mw=-50), source("gen", 0, 50, bus=1)
    case = replace(two_buses(*units, lines=lines, security=Security(["line 3", "gen 0"])), buses=3)
    (powers,) = solve_schedule(case).powers
    net = nets.build_net(case)
    net.gen["p_mw"] = powers["gen 0"]

    net.ext_grid.loc[1, "in_service"] = False
    stand_in = pp.create_sgen(net, 2, powers["ext_grid 1"])
    pp.rundcpp(net, numba=False)
    net.ext_grid.loc[1, ["in_service", "va_degree"]] = True, net.res_bus.va_degree[2]
    net.sgen.loc[stand_in, "in_service"] = False

    net.line.loc[3, "in_service"] = False
    pp.rundcpp(net, numba=False)
    assert net.res_line.p_from_mw[0] == pytest.approx(70)


def test_an_insecure_answer_is_caught():
    case = two_buses(source("gen", 0, 50, bus=1), security=Security(["line 0"]))
    powers = {"ext_grid 0": 61.0, "gen 0": 39.0, "load 0": 100.0}
    zeros = dict.fromkeys(powers, 0.0)
    point = Point(0, powers, zeros, zeros, {}, {}, {}, {0: 0.0, 1: -1.0}, {}, tolerance_mw=1e-3)
    with pytest.raises(AssertionError, match="does not survive the outage of line 0"):
        check_security(case, inputs.forecast(case), [point])


@pytest.mark.parametrize(
    ("unit", "lost_load_cost", "cost"),
    [
        pytest.param(source("gen", 0, 50, bus=1), None, 100 * 50, id="a gen carries its part"),
        pytest.param(source("sgen", 0, 50, bus=1), 1000, 100 * 1000, id="an sgen alone goes dark"),
        pytest.param(source("gen", 0, 50, bus=1, max_p_mw=70), None, 0, id="a gen that is too small goes dark"),
        pytest.param(source("gen", 0, 50, bus=1, max_p_mw=70), 1000, 70 * 50 + 30 * 1000, id="unless load is shed"),
    ],
)
def test_a_part_that_is_cut_off_balances_itself_or_goes_dark(unit, lost_load_cost, cost):
    case = two_buses(unit, lines=[Line(0, 1), Line(0, 2)], lost_load_cost_per_mwh=lost_load_cost)
    assert least_cost(replace(case, buses=3, profiles={("line 0", "in_service"): [0]})) == cost
