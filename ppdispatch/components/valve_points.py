"""Valve points: a steam unit's cost rises sharply as each admission valve starts to open (Walters and Sheble, 1993)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.component import Component, Source
from ppdispatch.components.generation import paid_power, sum_paid
from ppdispatch.components.piecewise import TABLES, check_ranges, piecewise, with_pieces
from ppdispatch.components.vpp import VirtualPowerPlants
from ppdispatch.errors import InputError
from ppdispatch.grid.system import System
from ppdispatch.grid.table import Table
from ppdispatch.grid.units import Units
from ppdispatch.model.block import Block
from ppdispatch.model.costs import CostTerm, linear
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.pieces import Height, Ripple, above_ripple
from ppdispatch.schema import Column

AMPLITUDE = Column("valve_amplitude_per_h", TABLES, "Height of the valve-point ripple on its cost", low=0, format=2)
PER_MW = Column("valve_per_mw", TABLES, "That ripple's angle for each MW, in rad", low=0, above=True, format=2)

_MOST_VALVE_POINTS = 200  # of a unit; a real one has fewer than ten
_ROOM = 2.0  # amplitudes: an upper bound on the ripple's variable, which never binds


@dataclass(frozen=True)
class ValvePoints(Component):
    """cost = |valve_amplitude_per_h * sin(valve_per_mw * (min_p_mw - p))|, with the net's own `min_p_mw`"""

    title = "valve points"
    columns = (AMPLITUDE, PER_MW)

    unit: Ints
    ripple: Ripple  # by unit that has one, in money per hour and MW

    @classmethod
    def read(cls, source: Source) -> Self:
        units = source.units
        origin = np.full(len(units), np.nan)
        for et in TABLES:
            table = source.tables[et]
            if AMPLITUDE.name in table or PER_MW.name in table:
                check_valve_points(table)
                origin[units.of(et)] = table.limits("min_p_mw", "max_p_mw", False)[0][units.row[units.of(et)]]
        amplitude = units.column(source.tables, AMPLITUDE)
        at = np.flatnonzero(amplitude > 0)
        return cls(at, Ripple(amplitude[at], units.column(source.tables, PER_MW)[at], origin[at]))

    def is_active(self, system: System) -> bool:
        return len(self.unit) > 0

    def limit_units(self, units: Units) -> Units:
        return with_pieces(units, self.unit)

    def add_costs(self, block: Block) -> None:
        """height >= amplitude * sin(...) and height >= -amplitude * sin(...), and the height is paid"""
        self._refuse_sellers(block.system)
        block.heed_concave_costs()
        program = block.program
        shape = (len(block.rows), len(self.unit))
        ripple = self._for_solver(block)
        power = block.paid.p[:, self.unit]
        on = block.on[:, self.unit]
        in_service = block.constant(1.0, shape) if block.pays_schedule else block.in_service[:, self.unit]

        # Scenarios that share a power share its height.
        _, first, of_cell = np.unique([power.ravel(), in_service.ravel()], True, True, axis=1)
        row, place = np.unravel_index(first, shape)
        of_height = Ripple(*(values[place] for values in ripple))
        height = program.variables(-np.inf, _ROOM * of_height.amplitude, of_height.amplitude)
        rows = program.constraints(np.zeros((2, len(first))), np.inf)
        status = (on[row, place], in_service[row, place])
        program.add(above_ripple, (height, power[row, place], *status, *program.constants(of_height)), list(rows))
        block.costs.append(CostTerm(linear, (height[of_cell].reshape(shape),)))

        variables = piecewise(block, row, self.unit[place], power[row, place], in_service[row, place])
        ripples = [Ripple(*values) for values in np.transpose(of_height).tolist()]
        heights = map(Height, ripples, height.tolist(), rows.T)
        program.pieces = program.pieces.having(
            [replace(variable, heights=(its,)) for variable, its in zip(variables, heights, strict=True)]
        )

    def _for_solver(self, block: Block) -> Ripple:
        amplitude, per_mw, origin = self.ripple
        return Ripple(amplitude / block.scale.cost, per_mw * block.scale.mva, origin / block.scale.mva)

    def _refuse_sellers(self, system: System) -> None:
        sellers = np.intersect1d(self.unit, system[VirtualPowerPlants].seller)
        if len(sellers):
            raise InputError(
                f"{system.units.names(sellers)}: a unit that sells a VPP's reserve cannot have valve points."
            )

    def measure(self, measurement: Measurement) -> None:
        power = paid_power(measurement)
        cost: Floats = np.zeros(power.shape)
        cost[:, self.unit] = self.ripple.at(power[:, self.unit])
        measurement.cost("generation_cost", sum_paid(measurement, cost))


def check_valve_points(table: Table) -> None:
    """Refuse the rows whose ripple is incomplete, or cannot be meant."""
    amplitude = table.read(AMPLITUDE)
    per_mw = table.read(PER_MW)
    is_incomplete = (np.isnan(amplitude) != np.isnan(per_mw)) | np.isinf(amplitude)
    table.refuse(is_incomplete, f"valve points need a number in both {AMPLITUDE.name} and {PER_MW.name}")
    lower, upper = check_ranges(table, amplitude > 0, "valve points")
    with np.errstate(invalid="ignore"):  # of the rows without any
        is_too_fine = (amplitude > 0) & (Ripple(amplitude, per_mw, lower).arches_to(upper) > _MOST_VALVE_POINTS)
    table.refuse(is_too_fine, f"that makes over {_MOST_VALVE_POINTS} valve points; {PER_MW.name} is in rad per MW")
