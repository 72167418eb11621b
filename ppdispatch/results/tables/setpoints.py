"""The slacks with which `pp.runpp` reproduces a solved point.

An OPF holds one angle in each island. A power flow holds that of every slack, and needs one that is in service.
"""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.grid.points import Points
from ppdispatch.grid.system import System


def ext_grid_angles(system: System, points: Points) -> Floats:
    """By point and unit, in degrees: the angle of each ext_grid that is not the reference. NaN for the others."""
    units = system.units
    grids = units.of("ext_grid")
    free = grids[~np.isin(units.node[grids], system.network.reference)]
    angles = np.full(points.p.shape, np.nan)
    angles[:, free] = np.rad2deg(points.va[:, units.node[free]])
    return angles


def gen_slacks(system: System, points: Points) -> Floats:
    """By point and unit: 1 for a gen that is a slack, and 0 for one that is not. NaN for the other units.

    A slack gen stands at the angle zero, so only the reference stays one, and only if no ext_grid elsewhere in its
    island can serve. If it is out, and there is no ext_grid, the first gen that runs in its island takes over.
    """
    units, network = system.units, system.network
    gens = units.of("gen")
    island = network.island[units.node]
    is_slack = np.isin(units.element[gens], system.catalogue.slack_gens)
    running = points.by_unit.get("running", np.ones(points.p.shape))[:, gens] > 0
    grids = units.of("ext_grid")
    is_reference = np.isin(units.node, network.reference)
    relieved = np.isin(island[gens], island[grids[~is_reference[grids]]])
    wanted = np.tile(is_slack & is_reference[gens] & ~relieved, (len(points), 1))
    for own in np.setdiff1d(island[gens], island[grids]):
        candidates = running & (island[gens] == own)
        orphaned = np.flatnonzero(candidates.any(axis=1) & ~(candidates & wanted).any(axis=1))
        wanted[orphaned, candidates[orphaned].argmax(axis=1)] = True
    slacks = np.full(points.p.shape, np.nan)
    slacks[:, gens] = wanted
    return slacks
