"""The three kinds of grid. Each gives the rows in which power balances; what a node takes is added to them."""

from ppdispatch.grid.conditions import Conditions
from ppdispatch.grid.system import System
from ppdispatch.model.network.ac import add_ac
from ppdispatch.model.network.linear import add_copper_plate, add_dc
from ppdispatch.model.network.nodes import Nodes, TapEntries
from ppdispatch.model.parameters import Parameters
from ppdispatch.model.program import Program
from ppdispatch.model.scale import Scale


def add_network(
    program: Program, system: System, scale: Scale, conditions: Conditions, parameters: Parameters, taps: TapEntries
) -> Nodes:
    """The system's grid, once for each row of the conditions."""
    if system.grid == "ac":
        return add_ac(program, system, scale, conditions, parameters, taps)
    if system.grid == "dc":
        return add_dc(program, system, scale, conditions, parameters)
    return add_copper_plate(program, system, scale, conditions, parameters)
