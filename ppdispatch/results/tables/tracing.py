"""Whose emissions: each source's, and by flow tracing each bus's intensity and each consumer's footprint.

Tracing assumes proportional sharing (Bialek 1996): all that leaves a node has the mix of all that enters it.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.dcline import DcLines
from ppdispatch.components.emissions import SOURCES, Emissions, Pollutant, keys
from ppdispatch.points.columns import ResultColumns
from ppdispatch.points.flows import pick
from ppdispatch.points.points import Key

_CONSUMERS = ("load", "storage", "ext_grid", "gen", "sgen", "motor", "ward", "xward", "asymmetric_load")


def emission_readers(columns: ResultColumns) -> dict[Key, Callable[[], Floats]]:
    """The keys of each pollutant, with the functions that compute them."""
    readers: dict[Key, Callable[[], Floats]] = {}
    tables = columns.catalogue.columns
    for pollutant, emissions in columns.system[Emissions].pollutants.items():
        trace = _Trace(columns, emissions)
        readers |= {(et, f"{pollutant}_t_per_h"): partial(trace.emitted, et) for et in SOURCES if et in tables}
        readers |= {
            (et, f"{pollutant}_footprint_t_per_h"): partial(trace.footprint, et) for et in _CONSUMERS if et in tables
        }
        readers["bus", f"{pollutant}_t_per_mwh"] = trace.by_bus
        readers |= dict.fromkeys(keys("loss_emission", pollutant), trace.losses)
    return readers


class _Trace:
    """One pollutant on its way through the zones: the nodes or, on a copper plate, the islands."""

    def __init__(self, columns: ResultColumns, emissions: Pollutant) -> None:
        self.columns = columns
        self.system = columns.system
        self.points = columns.points
        self.emissions = emissions
        network = self.system.network
        self.zone: Ints = network.island if self.system.grid == "copperplate" else np.arange(network.size)
        self.home = self.zone[self.system.units.node]

    def emitted(self, et: str) -> Floats:
        return self.columns.by_element(et, self._rates)

    def by_bus(self) -> Floats:
        intensity, entering = self._mix
        return pick(np.where(entering, intensity, np.nan)[:, self.zone], self.system.network.node_of_bus)

    def footprint(self, et: str) -> Floats:
        return self.columns.by_element(et, np.maximum(-self._injection, 0) * self._mix[0][:, self.home])

    def losses(self) -> Floats:
        """What branches, shunts and spill take, and what units emit where no power flows."""
        (intensity, entering) = self._mix
        (ends, flow) = self._branches
        sent = (np.maximum(flow, 0) * np.array([intensity[:, end] for end in ends])).sum(axis=(0, 2))
        arrived = (np.maximum(-flow, 0) * np.array([intensity[:, end] for end in ends[::-1]])).sum(axis=(0, 2))
        spilled = (self.points.by_unit.get("spilled_mw", 0.0) * intensity[:, self.home]).sum(axis=1)
        shunts = (np.maximum(self._shunts, 0) * intensity[:, self.zone]).sum(axis=1)
        return sent - arrived + spilled + shunts + (self._rates * ~entering[:, self.home]).sum(axis=1)

    @cached_property
    def _rates(self) -> Floats:
        return self.emissions.rates(self.points.p, self.points.in_service)

    @cached_property
    def _injection(self) -> Floats:
        units = self.system.units
        return units.sign * self.columns.flows.unit_p * ~np.isin(units.kind, ("dcline", "dcline_to"))

    @cached_property
    def _shunts(self) -> Floats:
        return self.system.network.shunt.real * np.nan_to_num(self.points.vm, nan=1.0) ** 2

    @cached_property
    def _branches(self) -> tuple[Ints, Floats]:
        """The ends (2, branches) and the power into them (2, points, branches), DC lines included."""
        links = np.array([self.system[DcLines].sender, self.system[DcLines].receiver])
        ends = self.home[links]
        flow = self.points.p[:, links].transpose(1, 0, 2)
        if self.system.grid == "copperplate":
            return ends, flow
        return np.hstack([self.system.network.ends, ends]), np.concatenate(
            [np.array(self.columns.flows.p), flow], axis=2
        )

    @cached_property
    def _mix(self) -> tuple[Floats, np.ndarray]:
        """Each zone's intensity in t/MWh, and whether any power enters it. All points make one sparse system."""
        (ends, flow) = self._branches
        rows = len(self.points)
        size = int(self.zone.max()) + 1
        first = size * np.arange(rows)[:, None]

        def total(at: Ints, values: Floats) -> Floats:
            return np.bincount((first + at).ravel(), values.ravel(), rows * size).astype(float)

        arriving = np.maximum(-flow, 0)
        entering = total(self.home, np.maximum(self._injection, 0)) + total(self.zone, np.maximum(-self._shunts, 0))
        entering += total(ends[0], arriving[0]) + total(ends[1], arriving[1])
        alive = entering > 1e-8 * entering.max(initial=0)
        into, out_of = ((first + order[:, None]).ravel() for order in (ends, ends[::-1]))
        shares = sp.csc_matrix((arriving.ravel() * alive[into], (into, out_of)), shape=(rows * size,) * 2)
        matrix = (
            sp.diags(np.where(alive, entering * (1 + 1e-12), 1.0)) - shares
        )  # the 1e-12 is for a loop with no source
        intensity = spsolve(matrix.tocsc(), total(self.home, self._rates) * alive) if rows else np.empty(0)
        return intensity.reshape(rows, size), alive.reshape(rows, size)
