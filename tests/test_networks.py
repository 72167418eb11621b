import numpy as np
import pandapower as pp
import pytest
from conftest import matpower_file, pglib_file, replay
from matpowercaseframes import CaseFrames

import ppdispatch as ppd


def mismatch_in_matpowers_equations(path, net):
    """The greatest power mismatch, in pu, of the net's power flow in the file's own equations."""
    case = CaseFrames(str(path))
    bus, place = case.bus, {number: k for k, number in enumerate(case.bus.BUS_I)}
    result = net.res_bus.loc[bus.BUS_I.astype(int)]
    v = (result.vm_pu * np.exp(1j * np.deg2rad(result.va_degree))).to_numpy()
    y = np.diag((bus.GS + 1j * bus.BS) / case.baseMVA)
    for b in case.branch[case.branch.BR_STATUS > 0].itertuples():
        f, t, series = place[b.F_BUS], place[b.T_BUS], 1 / (b.BR_R + 1j * b.BR_X)
        tap = (b.TAP or 1) * np.exp(1j * np.deg2rad(b.SHIFT))
        y[f, f] += (series + 0.5j * b.BR_B) / abs(tap) ** 2
        y[t, t] += series + 0.5j * b.BR_B
        y[f, t] -= series / tap.conjugate()
        y[t, f] -= series / tap
    generated = v * (y @ v).conj() + (bus.PD + 1j * bus.QD).to_numpy() / case.baseMVA
    for gen in case.gen.itertuples():
        generated[place[gen.GEN_BUS]] -= gen.PG / case.baseMVA
        assert abs(v[place[gen.GEN_BUS]]) == pytest.approx(gen.VG, abs=1e-9)
    kind = bus.BUS_TYPE.to_numpy()
    return max(np.abs(generated.real[kind != 3]).max(), np.abs(generated.imag[kind == 1]).max())


@pytest.mark.parametrize(
    ("name", "original", "optimum"), [("ieee30", "case_ieee30", 8906.14), ("ieee300", "case300", 719725.10)]
)
def test_the_ieee_systems_equal_the_originals(name, original, optimum):
    net = getattr(ppd.networks, name)()
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    assert mismatch_in_matpowers_equations(matpower_file(original), net) < 1e-8
    result = ppd.run_opf(net)
    assert result.cost == pytest.approx(optimum, abs=0.01)
    replay(net, result)


@pytest.mark.parametrize(("name", "optimum"), [("case57", 41737.79), ("case118", 129660.69)])
def test_matpower_files_give_their_published_optima(name, optimum):
    net = ppd.read_matpower(matpower_file(name))
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    assert mismatch_in_matpowers_equations(matpower_file(name), net) < 1e-8
    assert ppd.run_opf(net).cost == pytest.approx(optimum, abs=0.01)


@pytest.mark.parametrize(
    ("name", "baseline"),
    [
        ("case5_pjm__sad", 2.6109e4),  # angle limits bind
        ("case89_pegase", 1.0729e5),  # phase shifters
        ("case118_ieee__api", 2.4961e5),
        ("case500_goc", 4.5495e5),  # no running generator at the reference bus
    ],
)
def test_pglib_cases_give_their_baseline(name, baseline):
    assert ppd.run_opf(ppd.read_matpower(pglib_file(name))).cost == pytest.approx(baseline, rel=1e-4)


def test_a_transformers_charging_counts_toward_its_limit():
    assert ppd.run_opf(ppd.read_matpower(pglib_file("case300_ieee"))).cost == pytest.approx(565220, rel=1e-6)


def test_the_30_bus_hybrid_costs_what_its_papers_tables_give(hybrid):
    hybrid.storage.in_service = False
    assert ppd.run_opf(hybrid).cost == pytest.approx(957, abs=1)
    assert hybrid.sgen.max_p_mw.tolist() == pytest.approx([35, 20])


def test_the_300_bus_hybrid_has_its_plants_and_runs_in_plain_pandapower():
    net = ppd.networks.ieee300_hybrid()
    assert net.sgen.bus.tolist() == [8, 63, 98, 125, 149, 171, 220, 243, 7044, 9002, 9053, 9055]
    assert (len(net.gen) + len(net.ext_grid), len(net.storage)) == (57, 6)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.between(0.93, 1.07).all()


def test_the_hybrids_bands_are_on_power():
    net = ppd.networks.ieee30_hybrid(wind_band=0.1, pv_band=0.3, independent_loads=True)
    drawn = ppd.draw_scenarios(net, samples=2048).values
    power, factor = drawn["sgen", "p_mw"], drawn["load", "factor"]
    assert [*power.min(), *power.max()] == pytest.approx([31.5, 14, 38.5, 26], abs=0.05)
    assert factor.stack().between(0.95, 1.05).all()
    assert abs(factor[0].corr(factor[1])) < 0.1
