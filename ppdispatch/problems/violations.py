"""A diagnosis in the user's own names: the limits that the least relaxation breaks."""

import numpy as np
import pandas as pd

from ppdispatch.components.generation import served_share
from ppdispatch.grid.system import System
from ppdispatch.grid.units import KINDS
from ppdispatch.model.measurement import Limit, Measurement
from ppdispatch.points.owners import owners

FIELDS = ["row", "et", "element", "name", "limit", "excess"]
SEVERITY = "severity"  # a further column, by which tables can be merged: the excess over its usual size
CONTINGENCY = "contingency"  # one more where there are any: the outage after which the limit is broken
IN_CONFLICT = "in_conflict"  # and with it, for the message: whether that outage could be secured without the others
NO_POWER_FLOW = ("power_flow", "", "converged")  # the `et`, `element` and `limit` of an outage that leaves none
_BREAKS = 1e-7  # as a share of the quantity's usual size
# An excess is rounded up, so that a limit relaxed by it leaves a solver some room: by shares of itself and its size.
_MARGIN = 1e-4
_LEAST_MARGIN = 1e-6
_MARGIN_OF_CAPS = 1e-5  # the message gives the lowest emission that can be reached, to six digits


def violations(
    measurement: Measurement,
    *,
    on_expectation: bool | None = None,
    with_setpoints: bool = True,
    beyond: float = _BREAKS,
) -> pd.DataFrame:
    """The limits that the points break, and the given powers that they miss, worst first.

    The excess of a limit is positive. That of a given power (`p_mw`, `q_mvar`) is what must be taken off it.
    `on_expectation` chooses the limits on the mean over the scenarios alone, or all others. A limit is broken
    `beyond` a share of its quantity's usual size.
    """
    found = []
    for limit in measurement.limits:
        if on_expectation in (None, limit.on_expectation):
            found += _broken(measurement.system, limit, beyond)
    if with_setpoints and not on_expectation:
        found += _missed_powers(measurement)
    found.sort(key=lambda item: -item[0])
    table = violation_table(measurement.system, [item[1:] for item in found])
    return table.assign(**{SEVERITY: np.array([item[0] for item in found])[table.index]}).reset_index(drop=True)


def _broken(system: System, limit: Limit, beyond: float) -> list[tuple]:
    """(severity, row, et, element, column, excess) for each point and element. Caps on expectations come first."""
    is_broken = limit.excess > beyond * limit.size
    if limit.reported_at is not None:
        is_broken &= limit.reported_at[:, None]
    if not is_broken.any():
        return []
    if limit.on_expectation:
        severity = np.full(limit.excess.shape, np.inf)
        amount = limit.excess * (1 + _MARGIN_OF_CAPS) * limit.per
    else:
        severity = limit.excess / limit.size
        amount = (limit.excess * (1 + _MARGIN) + _LEAST_MARGIN * limit.size) * limit.per
    places = owners(system, limit.id)
    return [(severity[row, k], row, *places[k], limit.id.column, amount[row, k]) for row, k in np.argwhere(is_broken)]


def _missed_powers(measurement: Measurement) -> list[tuple]:
    """The same for the powers that are given, which a diagnosis moves only if no limit would help."""
    units = measurement.system.units
    conditions = measurement.conditions
    size = measurement.scale.mva
    missed = {"p_mw": np.where(units.controls_p, 0.0, conditions.p_max - measurement.p_before_shedding)}
    if measurement.system.grid == "ac":
        given_q = np.where(units.controls_q, 0.0, conditions.q_max) * served_share(measurement)
        missed["q_mvar"] = np.where(units.controls_q, 0.0, given_q - measurement.points.q)
    found = []
    for column, amounts in missed.items():
        for row, k in np.argwhere(np.abs(amounts) > _LEAST_MARGIN * size):
            amount = amounts[row, k] * (1 + _MARGIN) / (units.scaling[k] or 1.0)
            found.append((abs(amounts[row, k]) / size, row, KINDS[units.kind[k]][0], units.element[k], column, amount))
    return found


def violation_table(system: System, found: list[tuple]) -> pd.DataFrame:
    """Tuples of (row, et, element, limit, excess), with the elements' names. The index is each one's place."""
    frame = pd.DataFrame(found, columns=[name for name in FIELDS if name != "name"])
    frame = frame.drop_duplicates(["row", "et", "element", "limit"])
    return with_names(system, frame)[FIELDS]


def with_names(system: System, frame: pd.DataFrame) -> pd.DataFrame:
    """A table that has the columns `et` and `element`, with one more for the elements' names."""
    catalogue = system.catalogue
    tables = set(frame.et) & set(catalogue.index)
    names = {et: dict(zip(catalogue.index[et], catalogue.names[et], strict=True)) for et in tables}
    pairs = zip(frame.et, frame.element, strict=True)
    return frame.assign(name=[names.get(et, {}).get(element, "") for et, element in pairs])
