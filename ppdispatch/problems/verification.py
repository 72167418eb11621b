"""Every answer is held against the balance, each limit and its own cost, before it is returned."""

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.components.component import active
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.measurement import VERIFIED_WITHIN, Measurement
from ppdispatch.model.network.measure import measure_network
from ppdispatch.model.rows import Rows
from ppdispatch.model.scale import Scale
from ppdispatch.points.owners import owners
from ppdispatch.points.points import Points

Faults = dict[int, str]  # by case: one reason why it is no answer


def measure(
    system: System, scale: Scale, rows: Rows, conditions: Conditions, points: Points, *, with_network: bool = True
) -> Measurement:
    """Measure the network and every component. The points get their costs, and the limits that bind."""
    measurement = Measurement(system, scale, rows, conditions, points)
    with np.errstate(invalid="ignore", over="ignore"):  # of a point that ran away, which then breaks a law
        if with_network:
            measure_network(measurement)
        for component in active(system):
            component.measure(measurement)
        measurement.finish()
    return measurement


def point_faults(measurement: Measurement, rows: slice = slice(None), ignoring: str = "") -> Faults:
    """The cases with a point, among some `rows`, that breaks a law or a limit by more than the tolerance."""
    faults: Faults = {}
    rows_per_case = len(measurement.rows)
    for limit in measurement.limits:
        is_broken = limit.excess[rows] > VERIFIED_WITHIN * limit.size
        if is_broken.any():
            places = owners(measurement.system, limit.id)
            amounts = (limit.excess * limit.per)[rows]
            for row in np.flatnonzero(is_broken.any(axis=1)).tolist():
                k = int(is_broken[row].argmax())
                et, element = places[k]
                faults[row // rows_per_case] = f"{et} {element} breaks its {limit.id.column} by {amounts[row, k]:.3g}"
    for law in measurement.laws:
        if law.what != ignoring and not law.error[rows].max() <= VERIFIED_WITHIN * law.size:
            worst = law.error[rows].max(axis=1)
            for row in np.flatnonzero(~(worst <= VERIFIED_WITHIN * law.size)).tolist():
                faults[row // rows_per_case] = f"{law.what} is off by {worst[row]:.3g}"
    return faults


def objective_faults(error: Floats, size: Floats, may_exceed: Floats) -> Faults:
    """The cases whose stated objective is not the reported one. `error` is the former less the latter."""
    tolerance = VERIFIED_WITHIN * size
    agrees = (error <= tolerance + may_exceed) & (error >= -tolerance)
    return {
        case: f"the objective differs from what is reported by a share of {abs(error[case]) / size[case]:.3g}"
        for case in np.flatnonzero(~agrees).tolist()
    }
