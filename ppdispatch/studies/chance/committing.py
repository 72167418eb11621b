"""Commitment in a chance-constrained OPF. Units are committed at the forecast, and the plan is for those that run."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from pandapower import pandapowerNet

from ppdispatch.components.commitment import rules
from ppdispatch.components.commitment.unit_commitment import Commitment
from ppdispatch.errors import InfeasibleError, InputError
from ppdispatch.grid.conditions import MOST_ON_RAMP, ON
from ppdispatch.grid.system import System
from ppdispatch.grid.units import PREVIOUS_P_MW
from ppdispatch.inputs.reading import inputs_of_net
from ppdispatch.points.points import Key, Points
from ppdispatch.results.data import ResultData
from ppdispatch.results.tables.readout import SETPOINT
from ppdispatch.results.tables.writing import write_setpoints
from ppdispatch.studies.ahead import decide_at_forecast


@dataclass(frozen=True)
class Committed:
    """A copy of the net in which the units that are off are out of service, and the optimum that decided so."""

    net: pandapowerNet
    deterministic: ResultData
    idle: str  # the names of those units

    @property
    def start_cost(self) -> float:
        """Per hour."""
        return float(self.deterministic.array("start_cost")[0])

    def added_to(self, plan: Points) -> Points:
        """A plan for the copy as one for the net itself: with who is on, also for `apply`, and what the starts cost."""
        values = self.deterministic.values
        keys: list[Key] = [key for et in rules.TABLES for key in ((et, "on"), (SETPOINT, et, "in_service"))]
        totals = plan.totals | {"cost": plan.totals["cost"] + self.start_cost, "start_cost": values["start_cost"]}
        return replace(plan, totals=totals, by_element=plan.by_element | {k: values[k] for k in keys if k in values})


def commit(net: pandapowerNet, system: System) -> Committed:
    ahead = decide_at_forecast(system, inputs_of_net(system).forecast())
    assert ahead.committed is not None
    deterministic = ResultData.of(system, ahead.committed, gap=ahead.gap or None)
    twin = copy.deepcopy(net)
    of_state = {key: values for key, values in deterministic.setpoints(0).items() if key[1] in ("in_service", "slack")}
    write_setpoints(twin, of_state, deterministic.elements)
    _fix_commitment(twin, system, ahead.committed)
    return Committed(twin, deterministic, system.units.names(ahead.committed.by_unit[ON][0] == 0))


@contextmanager
def naming_idle_units(committed: Committed | None) -> Iterator[None]:
    """Where no plan meets the risk, say which units were not there to help."""
    try:
        yield
    except InfeasibleError as error:
        if committed is not None and committed.idle:
            error.args = (f"{error}\nAt the forecast, {committed.idle} is off. With committable False, a unit runs.",)
        raise


def _fix_commitment(net: pandapowerNet, system: System, committed: Points) -> None:
    """A unit that starts has its start ramp as its limit, and no power to ramp from."""
    units = system.units
    most = committed.by_unit[MOST_ON_RAMP][0]
    is_cut = (most < units.max_p) & (committed.by_unit[ON][0] > 0)
    if (is_plant := is_cut & (units.kind == "sgen")).any():
        raise InputError(f"{units.names(is_plant)}: an sgen's start ramp is not modelled in a chance-constrained OPF.")
    power_before = system[Commitment].power_if_on(system.state)
    for unit in system[Commitment].unit:
        table = net[units.kind[unit]]
        element = units.element[unit]
        table.loc[element, rules.COMMITTABLE.name] = False
        if is_cut[unit]:
            table.loc[element, "max_p_mw"] = most[unit]
        if PREVIOUS_P_MW.name in table and np.isnan(power_before[unit]):
            table.loc[element, PREVIOUS_P_MW.name] = np.nan
