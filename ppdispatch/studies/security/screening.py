"""Operating points against all of their outages, by the quickest way that is exact for each."""

from dataclasses import replace

import numpy as np

from ppdispatch.arrays import Ints
from ppdispatch.components.commitment.unit_commitment import Commitment
from ppdispatch.components.security.security import Security
from ppdispatch.components.storage import Storage
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.rows import Rows
from ppdispatch.model.scale import Scale
from ppdispatch.points.points import Points
from ppdispatch.power_flow.outage_flows import OutageFlows
from ppdispatch.problems.security.factors import OutageFactors
from ppdispatch.problems.security.secured import Decided
from ppdispatch.studies.security.by_factors import FactorScreening
from ppdispatch.studies.security.by_power_flows import FlowScreening
from ppdispatch.studies.security.findings import Findings


class Screening:
    """It sees the reported powers and voltages, and of a program only its corrective moves."""

    def __init__(self, system: System, scale: Scale) -> None:
        self._system = system
        self._scale = scale
        self._flows = OutageFlows(system, scale)
        self.factors = OutageFactors(system)

    def screen(
        self,
        rows: Rows,
        conditions: Conditions,
        points: Points,
        decided: Decided,
        outages: Ints | None = None,
        *,
        explain: bool = False,
    ) -> Findings:
        """Of measured points, against some `outages` or all. With `explain`, the findings list the broken limits."""
        system = self._system
        outages = system[Security].outages.secured if outages is None else outages
        findings = Findings(system, len(points))
        needs_flow = np.zeros(findings.severity.shape, dtype=bool)
        needs_flow[:, outages] = True
        may_move = len(system[Security].response.movers) > 0

        by_factors = np.intersect1d(outages, self.factors.outages)
        if len(by_factors) and not explain:
            screening = FactorScreening(system, self.factors, points, by_factors)
            needs_flow[:, by_factors] = screening.broken() if may_move else False
            needs_flow[decided.row, decided.outage] |= np.isin(decided.outage, outages)
            screening.note(findings, decided.flows, needs_flow[:, by_factors] if may_move else None)
        if len(by_factors) < len(outages) or may_move or explain:
            conditions = self._as_solved(rows, conditions, points)
            by_flows = FlowScreening(system, self._scale, self._flows, conditions, _setpoints(points), decided)
            by_flows.note(findings, *np.nonzero(needs_flow), explain=explain)
        return findings

    def _as_solved(self, rows: Rows, conditions: Conditions, points: Points) -> Conditions:
        """The conditions under the points' commitment and shedding. A battery's range is what its charge allows."""
        system = self._system
        conditions = system[Commitment].given(conditions, points)
        may_be_shed = conditions.fixed & (system.units.kind == "load")
        minimum = np.where(may_be_shed, points.p, conditions.minimum)
        available = np.where(may_be_shed, points.p, conditions.available)
        storage = system[Storage]
        batteries = storage.with_known_charge(system[Security].response.movers)
        if len(batteries) and rows.linked:
            least, most = storage.range_in_each_step(system, rows, conditions, points)
            units = storage.unit[batteries]
            minimum[:, units] = np.maximum(minimum[:, units], least[:, batteries])
            available[:, units] = np.minimum(available[:, units], most[:, batteries])
        return replace(conditions, minimum=minimum, available=available)


def _setpoints(points: Points) -> Points:
    """Without all that a power flow does not read, which would be copied for each outage."""
    spilled = {name: values for name, values in points.by_unit.items() if name == "spilled_mw"}
    no_prices = np.empty((len(points), 0))
    return Points(points.vm, points.va, no_prices, no_prices, points.p, points.q, points.tap, spilled)
