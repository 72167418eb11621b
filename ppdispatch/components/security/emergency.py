"""Emergency limits: those on loading and voltage that hold after an outage."""

from dataclasses import dataclass, replace

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.components.component import Source
from ppdispatch.grid.limits import BranchLimits, VoltageLimits, loading_limits, stated_voltage_limits
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.system import System
from ppdispatch.grid.table import Table
from ppdispatch.schema import BRANCH_TABLES, Column

# pandapower's own columns, so an older release need not refuse a net that has them.
MAX_LOADING = Column("max_loading_percent_nminus1", BRANCH_TABLES, "Greatest loading after an outage", low=0)
MIN_VM = Column("min_vm_pu_nminus1", ("bus",), "Least voltage after an outage", low=0)
MAX_VM = Column("max_vm_pu_nminus1", ("bus",), "Greatest voltage after an outage", low=0)
# By the normal limit: the columns that take its place, the first that is not empty. pandapower has two spellings.
IN_PLACE_OF = {
    "max_loading_percent": (MAX_LOADING, replace(MAX_LOADING, name="max_loading_nminus1_percent")),
    "min_vm_pu": (MIN_VM, replace(MIN_VM, name="min_vm_nminus1_pu")),
    "max_vm_pu": (MAX_VM, replace(MAX_VM, name="max_vm_nminus1_pu")),
}

ColumnsInForce = dict[tuple[str, int, str], str]  # by table, element and normal limit, where another takes its place


@dataclass(frozen=True)
class EmergencyLimits:
    """Infinite where there is none."""

    max_loading_percent: Floats  # by branch
    vm_pu: Floats  # (2, buses)
    columns: ColumnsInForce

    @staticmethod
    def read(source: Source) -> "EmergencyLimits":
        tables = source.tables
        columns: ColumnsInForce = {}
        percent = {}
        for et in BRANCH_TABLES:
            normal = tables[et].numbers("max_loading_percent", np.inf, low=0)
            percent[et] = _in_place_of(tables[et], "max_loading_percent", normal, columns)
        bus = tables["bus"]
        normal_lower, normal_upper = stated_voltage_limits(tables)
        lower = _in_place_of(bus, "min_vm_pu", normal_lower, columns)
        upper = _in_place_of(bus, "max_vm_pu", normal_upper, columns)
        bus.refuse(lower > upper, "after an outage, its least voltage would be above its greatest; mend one")
        is_live = source.network.node_of_bus != DEAD
        vm_pu = np.where(is_live, [lower, upper], [[-np.inf], [np.inf]])
        return EmergencyLimits(loading_limits(source.network, percent), vm_pu, columns)

    def on(self, system: System) -> System:
        """The system with these limits alone. A voltage set-point overrides those at its node, as it always does."""
        no_angle = np.full(len(self.max_loading_percent), np.inf)
        normal = system.voltage_limits
        setpoint = np.append(normal.setpoint, np.nan)[system.network.node_of_bus]
        voltage_limits = VoltageLimits(
            setpoint=np.full(system.network.size, np.nan),
            by_bus=np.array([np.fmin(self.vm_pu[0], setpoint), np.fmax(self.vm_pu[1], setpoint)]),
            by_unit=np.tile([[-np.inf], [np.inf]], len(system.units)),
            while_on=np.full(len(system.units), np.nan),
        )
        branch_limits = BranchLimits(self.max_loading_percent, -no_angle, no_angle)
        return replace(system, branch_limits=branch_limits, voltage_limits=voltage_limits)


def _in_place_of(table: Table, limit: str, normal: Floats, columns: ColumnsInForce) -> Floats:
    """By row: the emergency limit, or else the `normal` one. It notes in `columns` where the former come from."""
    values = normal
    for column in reversed(IN_PLACE_OF[limit]):
        stated = table.read(column)
        values = np.where(np.isnan(stated), values, stated)
        columns.update({(table.et, element, limit): column.name for element in table.index[~np.isnan(stated)].tolist()})
    return values
