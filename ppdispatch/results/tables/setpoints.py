"""The set-points with which `pp.runpp` reproduces a solved point.

An OPF holds one angle in each island. A power flow holds that of every slack, and needs one that is in service.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ppdispatch.arrays import Bools, Floats
from ppdispatch.components.dcline import DcLines
from ppdispatch.components.taps import tap_positions
from ppdispatch.grid.conditions import BRANCH_IN_SERVICE
from ppdispatch.grid.system import System
from ppdispatch.grid.topology import parts, sum_by_part
from ppdispatch.points.columns import ResultColumns
from ppdispatch.points.flows import pick
from ppdispatch.points.points import Points
from ppdispatch.schema import BRANCH_TABLES, UNIT_TABLES

_LEAST_TRANSFER = 1e-12  # `pp.runpp` reads zero as backward, and would put a DC line's constant loss at the wrong end


def setpoint_readers(columns: ResultColumns) -> dict[tuple[str, str], Callable[[], Floats]]:
    """By table and column: the function that computes them. NaN leaves a cell as it is."""
    system = columns.system
    points = columns.points
    spilled = points.by_unit.get("spilled_mw", 0.0)

    def reader(et: str, by_unit: Callable[[], Floats]) -> Callable[[], Floats]:
        return lambda: columns.by_element(et, by_unit(), np.nan)

    readers = {("dcline", "p_mw"): reader("dcline", partial(_transfers, system, points))}
    readers |= {(et, "tap_pos"): partial(tap_positions, columns, et, np.nan) for et in system.catalogue.tap_pos}
    for et in UNIT_TABLES[1:]:  # an ext_grid has no power of its own
        readers[et, "p_mw"] = reader(et, lambda: points.p - system.units.sign * spilled)
    readers |= {(et, "q_mvar"): reader(et, lambda: points.q) for et in ("sgen", "load", "storage")}
    may_be_out = ["gen", "sgen"] if "in_service" in points.by_unit else []
    if may_be_out and (system.may_split or system.units.committable[system.units.of("ext_grid")].any()):
        may_be_out.append("ext_grid")
    if system.may_split:
        may_be_out.append("dcline")
    if "in_service" in points.by_branch:
        tables = [et for et in BRANCH_TABLES if et in system.network.sets]
        readers |= {(et, "in_service"): partial(_branches_in_service, system, points, et) for et in tables}
    readers |= {(et, "in_service"): reader(et, partial(_in_service, system, points)) for et in may_be_out}
    if system.grid != "copperplate":
        readers["ext_grid", "va_degree"] = reader("ext_grid", partial(_ext_grid_angles, system, points))
        readers["gen", "slack"] = reader("gen", partial(_gen_slacks, system, points))
    if system.grid == "ac":
        vm = np.where(points.vm == 0, np.nan, points.vm) if system.may_split else points.vm
        readers |= {(et, "vm_pu"): partial(columns.at_units, et, vm) for et in ("ext_grid", "gen")}
        for kind, side in (("dcline", "from"), ("dcline_to", "to")):
            readers["dcline", f"vm_{side}_pu"] = partial(columns.at_units, kind, vm)
    return readers


def _running(points: Points) -> Bools:
    """By point and unit. One that is out serves as a dump load if the spill at its bus is booked on it."""
    is_dump_load = points.by_unit.get("spilled_mw", 0.0) > 0
    return np.broadcast_to((points.in_service > 0) | is_dump_load, points.p.shape)


def _in_service(system: System, points: Points) -> Floats:
    """By point and unit. A slack that is off stays in service, at zero power, if nothing that runs can relieve it."""
    units = system.units
    island = system.network.island[units.node]
    running = _running(points)
    can_be_slack = np.isin(units.kind, ("ext_grid", "gen"))
    in_service = running.copy()
    for slack in np.flatnonzero(system.is_slack & units.committable):
        in_service[:, slack] |= ~in_service[:, can_be_slack & (island == island[slack])].any(axis=1)
    return in_service.astype(float)


def _branches_in_service(system: System, points: Points, et: str) -> Floats:
    """By point and element; NaN for those whose status does not vary."""
    status = np.where(system.varied[BRANCH_IN_SERVICE], points.by_branch["in_service"], np.nan)
    return np.fmin.reduce(pick(status, system.network.sets[et].branch), axis=1)


def _transfers(system: System, points: Points) -> Floats:
    """By point and unit: what each DC line sends, which is negative if it does so backward."""
    lines = system[DcLines]
    taken = points.p[:, lines.sender]
    is_reversed = (taken < 0) & (lines.p_range[0] < 0)
    forward = np.where(is_reversed, -points.p[:, lines.receiver], np.maximum(taken, _LEAST_TRANSFER))
    sent = np.zeros_like(points.p)
    sent[:, system.units.of("dcline")] = np.where(lines.backward, -taken, forward)
    return sent


def _ext_grid_angles(system: System, points: Points) -> Floats:
    """By point and unit, in degrees: the angle of each ext_grid that is not the reference. NaN for the others."""
    units = system.units
    grids = units.of("ext_grid")
    free = grids[~np.isin(units.node[grids], system.network.reference)]
    angles = np.full(points.p.shape, np.nan)
    angles[:, free] = np.rad2deg(points.va[:, units.node[free]])
    return angles


def _gen_slacks(system: System, points: Points) -> Floats:
    """By point and unit: 1 for a gen that is a slack, and 0 for one that is not. NaN for the other units.

    A slack gen stands at the angle zero, so only the reference stays one, and only if no ext_grid elsewhere in its
    island can serve. Where no slack is in service, the first gen that is takes over.
    """
    units = system.units
    network = system.network
    gens = units.of("gen")
    island = network.island[units.node]
    is_slack = system.is_slack[gens]
    grids = units.of("ext_grid")
    in_service = _in_service(system, points) > 0
    is_reference = np.isin(units.node, network.reference)
    same_island = island[grids][:, None] == island[gens]
    is_relieved = (in_service[:, grids] & ~is_reference[grids]) @ same_island
    wanted = is_slack & is_reference[gens] & ~is_relieved
    has_grid = in_service[:, grids] @ same_island
    for of_island in island[gens] == np.unique(island[gens])[:, None]:
        candidates = in_service[:, gens] & of_island & ~has_grid
        orphaned = np.flatnonzero(candidates.any(axis=1) & ~(candidates & wanted).any(axis=1))
        wanted[orphaned, candidates[orphaned].argmax(axis=1)] = True
    if system.may_split and len(gens):
        wanted |= _first_without_slack(system, points, in_service[:, grids], in_service[:, gens], wanted)
    slacks = np.full(points.p.shape, np.nan)
    slacks[:, gens] = wanted
    return slacks


def _first_without_slack(system: System, points: Points, grid_runs: Bools, gen_runs: Bools, is_slack: Bools) -> Bools:
    """By point and gen: the one that takes over in each part of the grid that outages leave without a slack."""
    units = system.units
    gens = units.of("gen")
    node = units.node[gens]
    part = parts(system.network, points.by_branch["in_service"])
    slacks = sum_by_part(part, units.node[units.of("ext_grid")], grid_runs) + sum_by_part(
        part, node, is_slack & gen_runs
    )
    is_able = gen_runs & units.controls_p[gens] & (slacks[:, node] == 0)
    chosen = np.zeros(is_able.shape, dtype=bool)
    point, gen = np.nonzero(is_able)
    first = np.unique(point * part.shape[1] + part[point, node[gen]], return_index=True)[1]
    chosen[point[first], gen[first]] = True
    return chosen
