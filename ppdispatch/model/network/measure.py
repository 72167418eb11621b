"""Solved points against the network: the balance of power at each node, and the limits on voltages and branches."""

import numpy as np

from ppdispatch.arrays import Bools, Floats
from ppdispatch.grid.conditions import REFERENCE
from ppdispatch.grid.limits import MAX_ANGLE, MIN_ANGLE
from ppdispatch.grid.network import DEAD
from ppdispatch.model.measurement import VERIFIED_WITHIN, Measurement
from ppdispatch.model.network.ac import VOLTAGE_SIZE
from ppdispatch.model.network.branches import is_energised, limited_branches, max_loading

ACTIVE_BALANCE = "the balance of active power, in MW,"
_REACTIVE_BALANCE = "the balance of reactive power, in Mvar,"
LOADING_SIZE = 100.0  # percent
_ANGLE_SIZE = 10.0  # degrees


def measure_network(measurement: Measurement, *, with_angles: bool = True) -> None:
    """The flows are computed anew from the reported voltages, as the result's own columns are."""
    grid = measurement.system.grid
    measurement.law(ACTIVE_BALANCE, np.abs(_active_mismatch(measurement)), measurement.scale.mva)
    if grid == "ac":
        mismatch = np.abs(_reactive_mismatch(measurement))
        measurement.law(_REACTIVE_BALANCE, mismatch, measurement.scale.mva)
        _measure_voltages(measurement)
    if grid != "copperplate":
        _measure_loadings(measurement)
    if grid != "copperplate" and with_angles:
        _measure_angles(measurement)


def balances(measurement: Measurement) -> Bools:
    """By measured point: whether P and Q balance at every node."""
    holds = np.ones(len(measurement.points), dtype=bool)
    for law in measurement.laws:
        if law.what in (ACTIVE_BALANCE, _REACTIVE_BALANCE):
            holds &= law.error.max(axis=1) <= VERIFIED_WITHIN * law.size
    return holds


def _active_mismatch(measurement: Measurement) -> Floats:
    """By point and node, or island: what is fed in, less what is taken."""
    system = measurement.system
    points = measurement.points
    incidence = system.incidence
    spilled = points.by_unit.get("spilled_mw")
    p = measurement.flows.unit_p if spilled is None else measurement.flows.unit_p - system.units.sign * spilled
    if system.grid == "copperplate":
        return p @ incidence.units_by_island - incidence.shunt_by_island
    taken = system.network.shunt.real * points.vm**2
    return incidence.surplus(p, *measurement.flows.p) - taken


def _reactive_mismatch(measurement: Measurement) -> Floats:
    system = measurement.system
    taken = -system.network.shunt.imag * measurement.points.vm**2
    return system.incidence.surplus(measurement.flows.unit_q, *measurement.flows.q) - taken


def _measure_voltages(measurement: Measurement) -> None:
    system = measurement.system
    vm = measurement.points.vm
    limits = system.voltage_limits
    held = np.flatnonzero(~np.isnan(limits.setpoint))
    error = np.abs(vm[:, held] - limits.setpoint[held]) * is_energised(measurement.conditions, held)
    measurement.law("a voltage set-point, in pu,", error, VOLTAGE_SIZE)
    if REFERENCE in measurement.conditions.more:
        vm = np.where(measurement.conditions.more[REFERENCE] == DEAD, np.nan, vm)
    for space, nodes, (lower, upper) in (
        ("bus", system.network.node_of_bus, limits.by_bus),
        ("unit", system.units.node, limits.by_unit),
    ):
        at = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        voltage = vm[:, nodes[at]]
        measurement.limit(space, at, "min_vm_pu", lower[at] - voltage, VOLTAGE_SIZE, bound=lower[at])
        measurement.limit(space, at, "max_vm_pu", voltage - upper[at], VOLTAGE_SIZE, bound=upper[at])


def _measure_loadings(measurement: Measurement) -> None:
    at = np.flatnonzero(limited_branches(measurement.system, measurement.conditions))
    if len(at):
        most = max_loading(measurement.system, measurement.conditions)[:, at]
        excess = measurement.flows.limited_loading[:, at] - most
        measurement.limit("branch", at, "max_loading_percent", excess, LOADING_SIZE, bound=most)


def _measure_angles(measurement: Measurement) -> None:
    """Those of the slacks, and the limits on the angle across each branch."""
    system = measurement.system
    flows = measurement.flows
    references = measurement.points.va[:, system.network.reference]
    error = np.rad2deg(np.abs(references - system.network.reference_angle))
    measurement.law("the angle of a slack, in degrees,", error, _ANGLE_SIZE)

    limits = system.branch_limits
    at = np.flatnonzero(np.isfinite(limits.min_angle) | np.isfinite(limits.max_angle))
    if len(at):
        angle = np.rad2deg(flows.angle[:, at])
        if flows.is_live is not None:
            angle = np.where(flows.is_live[:, at], angle, np.nan)
        least = limits.min_angle[at]
        most = limits.max_angle[at]
        measurement.limit("branch", at, MIN_ANGLE.name, least - angle, _ANGLE_SIZE, bound=least)
        measurement.limit("branch", at, MAX_ANGLE.name, angle - most, _ANGLE_SIZE, bound=most)
