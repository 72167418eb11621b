"""Load that is shed or cut off, and surplus that is spilled. Shedding and spill exist only where they have a price."""

from dataclasses import replace
from functools import partial

import numpy as np

from ppdispatch.arrays import Floats, Ints, row_sums
from ppdispatch.components.component import Component, ResultReaders
from ppdispatch.grid.conditions import CUT_OFF, REFERENCE, Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block, Quantity, Relief, values_at
from ppdispatch.model.costs import CostTerm, Role, bilinear, linear
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.network.branches import is_energised
from ppdispatch.model.parameters import Bounds
from ppdispatch.points.columns import ResultColumns
from ppdispatch.points.points import Points

# Keys of `block.relief`.
SHED = "shed"
SPILL = "spill"

_SOURCES = ("gen", "sgen", "storage", "ext_grid")  # in the order in which spill is booked on them
_LEAST_SPILL_PRICE = 1e-4  # in typical prices, so that curtailment comes first
_TRACE = 1e-7  # shed or spilled power below this, in the solver's units, is the interior point's own offset


class LoadShedding(Component):
    """cost = lost_load_cost_per_mwh * (shed + cut off) + spill_cost_per_mwh * spilled"""

    title = "lost load and spill"

    def build(self, block: Block) -> None:
        settings = block.system.settings
        if settings.lost_load_cost_per_mwh is not None and not settings.must_balance:
            _add_shedding(block)
        if settings.spill_cost_per_mwh is not None and not settings.must_balance:
            _add_spill(block)

    def add_costs(self, block: Block) -> None:
        settings = block.system.settings
        lost_load_price = (settings.lost_load_cost_per_mwh or 0.0) / block.scale.price
        spill_price = (settings.spill_cost_per_mwh or 0.0) / block.scale.price
        if SHED in block.relief:
            block.costs.append(block.relief[SHED].amount.times(lost_load_price))
        if SPILL in block.relief:
            spill = block.relief[SPILL].amount
            block.costs.append(spill.times(spill_price))
            if spill_price < _LEAST_SPILL_PRICE:
                block.costs.append(replace(spill.times(_LEAST_SPILL_PRICE - spill_price), role=Role.STEERING))
        if block.system.cut_off.any() or CUT_OFF in block.conditions.more:
            block.costs.append(CostTerm(linear, (_cut_off_power(block, slice(None))[:, None],), lost_load_price))

    def quantity(self, block: Block, et: str, column: str, row: int) -> Quantity | None:
        if (et, column) != ("load", "unserved_mw"):
            return None
        unit = block.system.units.find(et, row)
        if unit is not None and block.system.cut_off[unit]:
            return Quantity(_cut_off_power(block, slice(unit, unit + 1)), block.scale.mva)
        unserved, rows = block.defined_variables()
        if unit is not None and CUT_OFF in block.conditions.more:
            block.program.add_linear(rows, 1.0, _cut_off_power(block, slice(unit, unit + 1)))
        if unit is not None:
            block.program.add(bilinear, (block.program.constants(1.0), block.p[:, unit], block.shed[:, unit]), (rows,))
        return Quantity(unserved, block.scale.mva)

    def extract(self, block: Block, z: Floats, multipliers: Floats, points: Points) -> None:
        if SHED in block.relief:
            share = _without_traces(values_at(z, block.relief[SHED].variables))
            unserved = points.by_unit["unserved_mw"] = np.zeros(points.p.shape)
            unserved[:, block.may_shed] = points.p[:, block.may_shed] * share
            points.p[:, block.may_shed] *= 1 - share
            points.q[:, block.may_shed] *= 1 - share
        if SPILL in block.relief:
            spilled = points.by_unit["spilled_mw"] = np.zeros(points.p.shape)
            spilled[:, block.built[SPILL]] = (
                _without_traces(values_at(z, block.relief[SPILL].variables)) * block.scale.mva
            )

    def measure(self, measurement: Measurement) -> None:
        system = measurement.system
        points = measurement.points
        mva = measurement.scale.mva
        if "unserved_mw" in points.by_unit:
            loads = system.units.of("load")
            shed = points.by_unit["unserved_mw"][:, loads]
            beyond_range = np.maximum(-shed, np.minimum(shed, -points.p[:, loads]))  # from nothing to all that it takes
            measurement.law("the load that is shed, in MW,", beyond_range, mva)
        if "spilled_mw" in points.by_unit:
            measurement.law(
                "the power that is spilled, in MW,", -points.by_unit["spilled_mw"].min(axis=1, keepdims=True), mva
            )
        if system.cut_off.any() or CUT_OFF in measurement.conditions.more:
            cut_off = np.maximum(points.p, 0) * system.cut_off + measurement.conditions.more.get(CUT_OFF, 0.0)
            points.by_unit["unserved_mw"] = points.by_unit.get("unserved_mw", 0.0) + cut_off
        for amount, cost, price in (
            ("unserved_mw", "lost_load_cost", system.settings.lost_load_cost_per_mwh),
            ("spilled_mw", "spill_cost", system.settings.spill_cost_per_mwh),
        ):
            total = row_sums(points.by_unit[amount]) if amount in points.by_unit else measurement.zero
            points.totals[amount] = total
            measurement.cost(cost, total * (price or 0.0))

    def result_columns(self, columns: ResultColumns) -> ResultReaders:
        readers: ResultReaders = {}
        for name, tables in (("unserved_mw", ("load",)), ("spilled_mw", _SOURCES)):
            values = columns.points.by_unit.get(name, np.broadcast_to(0.0, columns.points.p.shape))
            readers |= {
                (et, name): partial(columns.by_element, et, values) for et in tables if et in columns.catalogue.index
            }
        return readers


def spilling_units(system: System) -> Ints:
    """One source in each balance stands for all that is spilled there; if possible, one that always runs."""
    units = system.units
    sources = np.concatenate([units.of(kind) for kind in _SOURCES])
    sources = sources[np.argsort((system.may_fail | units.committable)[sources], kind="stable")]
    balance = system.network.island[units.node[sources]] if system.grid == "copperplate" else units.node[sources]
    return sources[np.unique(balance, return_index=True)[1]]


def _add_shedding(block: Block) -> None:
    """0 <= the share that is shed <= 1, of each fixed load that takes power"""
    loads = (block.system.units.kind == "load") & block.conditions.fixed & ~block.system.cut_off
    if not loads.any():
        return
    share = block.parameters.variables(
        lambda given: (np.zeros((len(given), loads.sum())), (given.p_max[:, loads] > 0).astype(float))
    )
    block.may_shed = loads
    block.shed[:, loads] = share
    block.relief[SHED] = Relief(CostTerm(bilinear, (block.p[:, loads], share)), share)


def _add_spill(block: Block) -> None:
    """0 <= spill, which its node takes unless that is dark"""
    units = block.built[SPILL] = spilling_units(block.system)
    nodes = block.system.units.node[units]

    def bounds(given: Conditions) -> Bounds:
        most = np.where(is_energised(given, nodes), np.inf, 0.0)
        return np.zeros(most.shape), most

    if REFERENCE in block.conditions.more:
        spill = block.parameters.variables(bounds)
    else:
        spill = block.program.variables(*bounds(block.conditions))
    block.program.add_linear(block.nodes.p_balance[:, nodes], 1.0, spill)
    block.relief[SPILL] = Relief(CostTerm(linear, (spill,)), spill)


def _cut_off_power(block: Block, units: slice) -> Ints:
    """By row: the demand of these units that no source reaches, in the net itself or after outages."""
    is_cut_off = block.system.cut_off
    mva = block.scale.mva

    def read(given: Conditions) -> Floats:
        demand = np.where(is_cut_off, np.maximum(given.p_max, 0), given.more.get(CUT_OFF, 0.0))
        return demand[:, units].sum(axis=1) / mva

    return block.parameters.data(read)


def _without_traces(values: Floats) -> Floats:
    return np.where(np.abs(values) > _TRACE, values, 0.0)
