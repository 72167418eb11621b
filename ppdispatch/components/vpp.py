"""Virtual power plants, whose members may sell a part of their power as reserve (Hua et al. 2018)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ppdispatch.arrays import Floats, Ints, Labels
from ppdispatch.components.component import Component, ResultReaders, Source
from ppdispatch.components.generation import curve_cost, curve_terms, paid_power, pays_schedule, sum_paid
from ppdispatch.errors import InputError
from ppdispatch.grid.system import System
from ppdispatch.grid.table import INTERVALS
from ppdispatch.model.block import Block, Quantity, values_at
from ppdispatch.model.measurement import Measurement
from ppdispatch.points.columns import ResultColumns
from ppdispatch.points.points import Points
from ppdispatch.schema import Column

VPP = Column("vpp", ("gen", "sgen", "storage"), "Name of its row in `net.vpp`")
SCHEDULED_RESERVE = "scheduled_reserve"  # in real time, in `conditions.more`, by (rows, units)


@dataclass(frozen=True)
class VirtualPowerPlants(Component):
    """cost = probability * c(p) + (1 - probability) * c(p - reserve), for each seller"""

    title = "reserve"
    columns = (VPP,)

    names: Labels
    membership: Floats  # (units, VPPs)
    seller: Ints  # the units that may sell reserve
    probability: Floats  # by seller: that its reserve is called
    pool: Ints  # by seller: its VPP or, if that has no requirement of its own, the last pool
    requirement: Floats  # by pool, in MW
    load_share: Floats  # by unit: the share of its power that adds to the last pool's requirement

    @classmethod
    def read(cls, source: Source) -> Self:
        units = source.units
        label = np.full(len(units), "", dtype=object)
        for et in VPP.tables:
            label[units.of(et)] = source.tables[et].words(VPP.name)[units.row[units.of(et)]]
        names = np.array(list(dict.fromkeys(label[label != ""])), dtype=object)
        membership = (label[:, None] == names).astype(float)
        probability, requirement = np.reshape([_definition(source, name, label) for name in names], (-1, 2)).T
        load_share = _load_shares(source) if len(names) else np.zeros(len(units))
        has_demand = np.where(np.isnan(requirement), (load_share > 1e-12).any(), requirement > 0)
        sells = (probability < 1) & has_demand
        seller = np.flatnonzero((membership @ sells > 0) & (units.kind != "storage") & units.controls_p)
        vpp = membership[seller].argmax(axis=1) if len(seller) else seller
        pool = np.where(np.isnan(requirement[vpp]), len(names), vpp)
        return cls(
            names, membership, seller, probability[vpp], pool, np.append(np.nan_to_num(requirement), 0.0), load_share
        )

    def is_active(self, system: System) -> bool:
        return len(self.seller) > 0

    def build(self, block: Block) -> None:
        """0 <= energy <= p for each seller, and the sum of p - energy <= requirement for each pool"""
        block.paid_share[self.seller] = self.probability
        if block.pays_schedule:  # the reserve was sold a day ahead
            return
        program = block.program
        p = block.p[:, self.seller]
        energy = block.paid.energy[:, self.seller] = program.variables(np.zeros(p.shape), np.inf)
        pools, pool = np.unique(self.pool, return_inverse=True)
        pooled = program.constraints(-np.inf, np.tile(self.requirement[pools] / block.scale.mva, (len(p), 1)))
        for rows in (program.constraints(np.zeros(p.shape), np.inf), pooled[:, pool]):
            program.add_linear(rows, 1.0, p)
            program.add_linear(rows, -1.0, energy)
        if len(self.names) in pools:
            loads = np.flatnonzero(self.load_share)
            program.add_linear(pooled[:, -1:], -self.load_share[loads], block.p[:, loads])

    def add_costs(self, block: Block) -> None:
        block.costs += curve_terms(block, block.system.costs.p, block.paid.energy, 1 - block.paid_share, block.price)

    def quantity(self, block: Block, et: str, column: str, row: int) -> Quantity | None:
        if (et, column) != ("vpp", "p_mw"):
            return None
        members = np.flatnonzero(self.membership[:, row])
        return Quantity(block.sum_of([(block.system.units.sign[k], block.p[:, k]) for k in members]), block.scale.mva)

    def extract(self, block: Block, z: Floats, multipliers: Floats, points: Points) -> None:
        reserve = (values_at(z, block.paid.p) - values_at(z, block.paid.energy)) * block.scale.mva
        points.by_unit["reserve_mw"] = np.maximum(reserve, 0) * points.in_service

    def measure(self, measurement: Measurement) -> None:
        p = paid_power(measurement)
        if pays_schedule(measurement):
            reserve = measurement.conditions.more[SCHEDULED_RESERVE]
        else:
            reserve = measurement.points.by_unit["reserve_mw"]
            pooled = reserve[:, self.seller] @ (self.pool[:, None] == np.arange(len(self.requirement)))
            pooled[:, -1] -= p @ self.load_share
            measurement.law("a VPP's reserve_mw", pooled - self.requirement, measurement.scale.mva)
            measurement.law("a unit's reserve, in MW,", (reserve - p)[:, self.seller], measurement.scale.mva)
        curves = measurement.system.costs.p
        price = measurement.conditions.price
        not_called = np.zeros(p.shape[1])
        not_called[self.seller] = 1 - self.probability
        saving = curve_cost(curves, p, price) - curve_cost(curves, p - reserve, price)
        measurement.cost("generation_cost", -sum_paid(measurement, not_called * saving))

    def tables(self) -> dict[str, Labels]:
        return {"vpp": self.names} if len(self.names) else {}

    def result_columns(self, columns: ResultColumns) -> ResultReaders:
        points = columns.points
        readers: ResultReaders = {
            ("vpp", "p_mw"): lambda: (points.p * columns.system.units.sign) @ self.membership,
            ("vpp", "reserve_mw"): lambda: points.by_unit.get("reserve_mw", 0 * points.p) @ self.membership,
        }
        return readers if len(self.names) else {}


def _definition(source: Source, name: str, label: Labels) -> tuple[float, float]:
    """A VPP's delivery probability, and its requirement or NaN."""
    tables = source.tables
    rows = np.flatnonzero(tables["vpp"].words("name") == name if "vpp" in tables.net else [])
    if len(rows) != 1:
        raise InputError(
            f"{source.units.names(label == name)} names the VPP {name!r}, of which net.vpp has {len(rows)} rows; "
            "it needs one."
        )
    probability = tables["vpp"].numbers("delivery_probability", None, 0, 1)
    return probability[rows[0]], tables["vpp"].numbers("reserve_mw", np.nan, 0)[rows[0]]


def _load_shares(source: Source) -> Floats:
    """By unit: the distance from a load's chosen demand down to the lower end of its interval, as a share."""
    table = source.tables["load"]
    loads = source.units.of("load")
    chosen = table.interval("factor")
    lower = table.read(INTERVALS["factor"][0])
    share = np.zeros(len(source.units))
    share[loads] = np.nan_to_num(1 - lower / np.where(chosen, chosen, np.nan))[source.units.row[loads]]
    return share
