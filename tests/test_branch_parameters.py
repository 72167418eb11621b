"""Branch status and ratings as parameters of a block, against nets that have that status and those ratings."""

import numpy as np
import pandapower as pp
import pytest
from conftest import add_gen, add_line, feeder

import ppdispatch as ppd
from ppdispatch.grid.conditions import BRANCH_IN_SERVICE, MAX_LOADING
from ppdispatch.grid.settings import Settings
from ppdispatch.inputs.system import read_system
from ppdispatch.inputs.values import Inputs
from ppdispatch.points.columns import ResultColumns
from ppdispatch.problems.opf import Opf
from ppdispatch.studies.batch import Batch
from ppdispatch.studies.solving import by_step, solve

STATUS = np.array([[1.0, 1, 1], [0, 1, 1], [1, 0, 1], [1, 1, 1]])
PERCENT = np.array([[100.0, 100, 100], [100, 120, 100], [60, 100, np.inf], [np.inf, np.inf, np.inf]])


def triangle():
    """A cheap grid feeds a town over two ways, and a dear gen makes up the rest. Line 0 has an angle limit too."""
    net = feeder(load_mw=100, mva=50, r_ohm=0.3)
    third = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    add_line(net, 0, third, 40, 0.3)
    add_line(net, third, 1, 45, 0.3)
    net.line["max_angle_degree"] = [0.28, np.nan, np.nan]
    add_gen(net, 0, 200, 90, bus=1)
    return net


@pytest.mark.parametrize("grid", ["ac", "dc"])
@pytest.mark.parametrize("as_cases", [False, True], ids=["rows of one block", "cases of the batch solver"])
def test_each_row_has_its_own_status_and_ratings(grid, as_cases):
    hours = None if as_cases else (1.0,) * len(STATUS)
    system = read_system(triangle(), Settings(grid=grid, hours=hours))
    conditions = Inputs(system).forecast().repeated(len(STATUS))
    conditions = conditions.having(BRANCH_IN_SERVICE, STATUS).having(MAX_LOADING, PERCENT)
    if as_cases:
        points = Batch(Opf(system, conditions[:1]), corners=True).solve(conditions).values
    else:
        points = solve(Opf(system, conditions), by_step(None)).points
    flows = ResultColumns(system, points).table("line")["p_from_mw"]()

    assert len(np.unique(points.totals["cost"].round())) == len(STATUS)
    for row, (status, percent) in enumerate(zip(STATUS, PERCENT, strict=True)):
        net = triangle()
        net.line["in_service"] = status > 0
        net.line["max_loading_percent"] = percent
        assert points.totals["cost"][row] == pytest.approx(ppd.run_opf(net, grid=grid).cost, rel=1e-6)
        np.testing.assert_allclose(flows[row], net.res_line.p_from_mw, atol=1e-2)
