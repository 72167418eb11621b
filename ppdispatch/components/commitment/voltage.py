"""An ext_grid that is not controllable holds its bus's voltage, but only while it is on."""

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.grid.conditions import ON, Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.network.ac import VOLTAGE_SIZE
from ppdispatch.model.parameters import Bounds

_ANY_DEVIATION = 2.0  # pu


def _holders(system: System) -> tuple[Ints, Floats]:
    """Those units, and their set-points."""
    setpoint = system.voltage_limits.while_on
    units = np.flatnonzero(~np.isnan(setpoint))
    return units, setpoint[units]


def add_held_voltages(block: Block) -> None:
    """(min_vm_pu - vm_pu) * (1 - on) <= vm - vm_pu <= (max_vm_pu - vm_pu) * (1 - on)"""
    program = block.program
    system = block.system
    units, setpoint = _holders(system)
    if not len(units):
        return
    nodes = system.units.node[units]
    vm = block.nodes.vm[:, nodes]
    if block.decides_commitment:
        for sign, limit in zip((-1.0, 1.0), system.voltage_limits.by_node(system.network, system.units), strict=True):
            rows = program.constraints(-np.inf, np.tile(sign * limit[nodes], (len(vm), 1)))
            program.add_linear(rows, sign, vm)
            program.add_linear(rows, sign * (limit[nodes] - setpoint), block.on[:, units])
            program.indicators = program.indicators.with_rows(rows)
            program.reactive = program.reactive.with_rows(rows)
        return

    def deviation(given: Conditions) -> Bounds:
        """As bounds, since two rows that meet would leave no interior."""
        most = np.where(given.more[ON][:, units] > 0, 0.0, _ANY_DEVIATION)
        return -most, most

    rows = program.constraints(np.tile(setpoint, (len(vm), 1)), setpoint)
    program.add_linear(rows, 1.0, vm)
    program.add_linear(rows, -1.0, block.parameters.variables(deviation))


def measure_held_voltages(measurement: Measurement) -> None:
    points = measurement.points
    units, setpoint = _holders(measurement.system)
    error = (
        np.abs(points.vm[:, measurement.system.units.node[units]] - setpoint) * points.by_unit["in_service"][:, units]
    )
    measurement.law("a voltage set-point, in pu,", error, VOLTAGE_SIZE)
