import numpy as np
import pandapower as pp
import pytest
from conftest import GRIDS, ctrl_c_after, feeder, one_bus, pglib_file, relax, replay

import ppdispatch as ppd
from ppdispatch.model.program import Extension, Program
from ppdispatch.solve.continuation import continuation
from ppdispatch.solve.single import attempt


def diagnosed(net, **options):
    with pytest.raises(ppd.InfeasibleError) as caught:
        ppd.run_opf(net, **options)
    return caught.value.violations


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("load", "limit", "excess"), [(130, "max_p_mw", 30), (5, "min_p_mw", 15)])
def test_a_units_limit_is_named(grid, load, limit, excess):
    net = one_bus(load, (20, 100, 10, 0))
    found = diagnosed(net, grid=grid)
    assert found[["et", "limit", "excess"]].values.tolist() == [["gen", limit, pytest.approx(excess, rel=1e-3)]]


def test_a_ramp_is_named_in_its_own_unit():
    net = one_bus(60, (0, 100, 10, 0))
    net.gen["previous_p_mw"], net.gen["ramp_up_mw_per_h"] = 40.0, 20.0
    found = diagnosed(net, duration_h=0.5)
    assert found[["limit", "excess"]].values.tolist() == [["ramp_up_mw_per_h", pytest.approx(20, rel=1e-3)]]


def test_each_bus_behind_a_closed_switch_is_named():
    net = feeder(load_mw=100, r_ohm=15)
    pp.create_switch(net, 1, pp.create_bus(net, 110, min_vm_pu=0.92), "b")
    found = diagnosed(net)
    assert found[["element", "limit"]].values.tolist() == [[2, "min_vm_pu"], [1, "min_vm_pu"]]
    relax(net, found)
    replay(net, ppd.run_opf(net))


def test_a_load_beyond_the_nose_of_the_voltage_curve_is_named():
    net = feeder(load_mw=1000, r_ohm=15)
    found = diagnosed(net)
    assert ["load", "p_mw"] in found[["et", "limit"]].values.tolist()
    relax(net, found)
    assert ppd.run_opf(net).cost > 0


def test_a_failed_run_leaves_no_older_result_behind():
    net = feeder(mva=15)
    ppd.run_opf(net)
    net.load.p_mw = 20.0
    diagnosed(net)
    assert net.res_bus.vm_pu.isna().all()


@pytest.mark.parametrize("grid", ["ac", "dc"])
def test_load_is_shed_at_its_price_and_reported(grid):
    net = feeder(load_mw=10, mva=6)
    with pytest.warns(ppd.DispatchWarning, match="4 MW of load is shed .load 0"):
        result = ppd.run_opf(net, grid=grid, lost_load_cost_per_mwh=1000)
    assert (result.cost, result["lost_load_cost"][0]) == pytest.approx((300 + 4000, 4000), rel=1e-5)
    assert net.res_bus.lam_p[1] == pytest.approx(1000, rel=1e-4)
    assert replay(net, result).res_load.p_mw[0] == pytest.approx(6, rel=1e-5)


def test_no_load_is_shed_without_need():
    net = ppd.networks.ieee300_hybrid()
    result = ppd.run_opf(net, optimize_taps=False, lost_load_cost_per_mwh=1e4)
    assert (result.cost, result["unserved_mw"][0]) == (
        pytest.approx(ppd.run_opf(net, optimize_taps=False).cost, rel=1e-8),
        0,
    )


def test_surplus_is_spilled_at_its_price_and_reported():
    net = one_bus(5, (20, 100, 10, 0))
    with pytest.warns(ppd.DispatchWarning, match="15 MW is spilled"):
        assert ppd.run_opf(net, spill_cost_per_mwh=2).cost == pytest.approx(230)


def test_trade_without_limit_is_explained():
    net = feeder()
    pp.create_poly_cost(net, pp.create_gen(net, 0, 0), "gen", 10)
    with pytest.raises(ppd.SolverError, match="falls without end"):
        ppd.run_opf(net, grid="dc")


def test_ctrl_c_in_ipopt_is_not_taken_for_a_failed_solve():
    net = ppd.read_matpower(pglib_file("case1354_pegase"))
    with ctrl_c_after(0.5):
        for _ in range(10):
            ppd.run_opf(net)


def test_a_continuation_goes_as_far_toward_each_added_point_as_it_can():
    """From x = 0, one point asks for x**2 + x = 6, of which x <= 1 gives a third. The other can be met."""
    program = Program()
    x = program.variables(np.zeros(2), 1.0)
    rows = program.constraints([6.0, 0.75], [6.0, 0.75])
    program.add(lambda x: (x * x + x,), (x,), (rows,))
    program.extension = Extension(first_row=1, balances=[rows[:, None]], has_moves=False)
    continued = continuation(program)
    np.testing.assert_allclose(attempt(continued.program).z[continued.slacks], [2 / 3, 0], atol=1e-6)
