"""What a study may minimise. Losses and voltage deviation have their terms here; cost and emission have their own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ppdispatch.arrays import Floats
from ppdispatch.components.component import Component
from ppdispatch.components.emissions import Emissions
from ppdispatch.components.load_shedding import SPILL
from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.settings import OBJECTIVE_KEYS
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block, add_unit_powers
from ppdispatch.model.costs import CostTerm, bilinear, linear, split
from ppdispatch.model.measurement import Measurement
from ppdispatch.model.network.ac import VOLTAGE_SIZE
from ppdispatch.model.network.branches import is_energised, shunt_data
from ppdispatch.model.scale import Scale


class Objective(NamedTuple):
    """`terms` are in the solver's unit, which is `size` in the user's."""

    terms: Callable[[Block], list[CostTerm]]
    size: Callable[[System, Scale], float]


def _taken_by_shunt(conductance: Any, v: Any) -> tuple[Any]:
    return (-conductance * v * v,)


def _loss_terms(block: Block) -> list[CostTerm]:
    """losses = what the units feed in - what is spilled - what shunts and the inner branches of xwards take

    The ends of DC lines are no units here, so their losses count.
    """
    if "losses" not in block.built:
        system = block.system
        program = block.program
        losses, rows = block.defined_variables()
        at = np.flatnonzero(~system.cut_off & ~np.isin(system.units.kind, ("dcline", "dcline_to")))
        add_unit_powers(block, at, system.units.sign[at], np.tile(rows[:, None], len(at)), reactive=False)
        if SPILL in block.relief:
            program.add_linear(rows[:, None], -1.0, block.relief[SPILL].variables)
        at = np.flatnonzero(system.network.shunt.real)
        per_unit = system.network.shunt.real[at] / block.scale.mva
        conductance = shunt_data(block.conditions, block.parameters, program, at, per_unit)
        program.add(_taken_by_shunt, (conductance, block.nodes.vm[:, at]), (rows[:, None],))
        inner = system.network.sets["xward"].branch.ravel() if "xward" in system.network.sets else np.empty(0, int)
        for branch in inner[inner != DEAD].tolist():
            for at_end in block.flows_into(branch)[0]:
                program.add_linear(rows, -1.0, at_end)
        block.built["losses"] = [CostTerm(linear, (losses[:, None],))]
    return block.built["losses"]


def _deviation_terms(block: Block) -> list[CostTerm]:
    """deviation = the sum of above + below, with V - 1 = above - below, over the load buses that are not dark"""
    if "voltage_deviation" not in block.built:
        nodes, buses = np.unique(block.system.load_bus_nodes, return_counts=True)
        vm = block.nodes.vm[:, nodes]

        def counted(given: Conditions) -> Floats:
            return np.broadcast_to(buses * is_energised(given, nodes) / VOLTAGE_SIZE, (len(given), len(nodes)))

        weight = block.parameters.data(counted)
        parts = split(block.program, vm, block.constant(1.0, vm.shape))
        for part in parts:
            block.program.upper[part] = 1.0  # it never binds, but holds them where they have no weight
        block.built["voltage_deviation"] = [CostTerm(bilinear, (weight, part)) for part in parts]
    return block.built["voltage_deviation"]


def _tonnes(system: System, scale: Scale) -> float:
    return system[Emissions].pollutants["co2"].typical_intensity(scale) * scale.mva


OBJECTIVES = {
    "cost": Objective(lambda block: block.costs, lambda _, scale: scale.cost),
    "emission": Objective(lambda block: block.system[Emissions].terms(block, "co2"), _tonnes),
    "losses": Objective(_loss_terms, lambda _, scale: scale.mva),
    "voltage_deviation": Objective(_deviation_terms, lambda _, scale: VOLTAGE_SIZE),
}


class GridObjectives(Component):
    """Puts the losses and the voltage deviation among the totals, where a study looks at them."""

    title = "an objective on the grid"

    def is_active(self, system: System) -> bool:
        return bool(system.settings.objectives_in_use & {"losses", "voltage_deviation"})

    def measure(self, measurement: Measurement) -> None:
        flows = measurement.flows
        for name, amounts in (("losses", flows.losses), ("voltage_deviation", flows.voltage_deviation)):
            if name in measurement.system.settings.objectives_in_use:
                measurement.points.totals[OBJECTIVE_KEYS[name]] = amounts()
