"""The quantities that a formula may name: which exist, their entries in a block, and their values at solved points."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from ppdispatch.arguments import suggestion
from ppdispatch.arrays import Floats, Ints
from ppdispatch.components.user.expression import Reference
from ppdispatch.errors import InputError, listing
from ppdispatch.grid.network import DEAD
from ppdispatch.grid.system import System
from ppdispatch.model.block import Block, Quantity, add_unit_powers
from ppdispatch.model.network.ac import VOLTAGE_SIZE
from ppdispatch.model.network.starts import no_load_angles
from ppdispatch.points.columns import SIDES, Reader, ResultColumns, whole_turns
from ppdispatch.points.points import Points

_UNIT_TABLES = ("ext_grid", "gen", "sgen", "load", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
_VOLTAGES = ("vm_pu", "va_degree")
_LOSSES = ("pl_mw", "ql_mvar")
_DCLINE_ENDS = {"from": "dcline", "to": "dcline_to"}  # their kinds of unit

_ANGLE_CHANGE = 10.0  # degrees
_PERCENT_CHANGE = 10.0


def _powers_at(sides: Iterable[str]) -> tuple[str, ...]:
    return tuple(name for side in sides for name in (f"p_{side}_mw", f"q_{side}_mvar"))


# Those columns of pandapower's result tables that are modelled here. Components give others.
_COLUMNS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_UNIT_TABLES, ("p_mw", "q_mvar")),
    **{et: _powers_at(sides) + _LOSSES for et, sides in SIDES.items()},
    "gen": ("p_mw", "q_mvar", *_VOLTAGES),
    "bus": _VOLTAGES,
    "dcline": (*_powers_at(_DCLINE_ENDS), "pl_mw"),
}


def usual_value_and_change(column: str, mva: float) -> tuple[float, float]:
    """A value near which a quantity lies, and a typical change of it, by its unit."""
    if column.endswith("_pu"):
        return 1.0, VOLTAGE_SIZE
    if column.endswith("_degree"):
        return 0.0, _ANGLE_CHANGE
    if column.endswith("_percent"):
        return 50.0, _PERCENT_CHANGE
    return 0.0, mva if column.endswith(("_mw", "_mvar", "_mwh")) else 1.0


def table_rows(system: System, references: Iterable[Reference]) -> dict[Reference, int]:
    """Each element's row in its table, or -1 if it is not there."""
    by_table: dict[str, list[Reference]] = {}
    for reference in references:
        by_table.setdefault(reference.et, []).append(reference)
    rows: dict[Reference, int] = {}
    for et, named in by_table.items():
        index = pd.Index(system.catalogue.index.get(et, []))
        rows.update((each, index.get_loc(each.element) if each.element in index else -1) for each in named)
    return rows


# Which exist.


def check_references(system: System, label: str, references: Iterable[Reference]) -> None:
    """Refuse a quantity that the net or the grid does not have. `label` begins the message."""
    known = {et: list(columns) for et, columns in _COLUMNS.items()}
    for et, column in _component_readers(ResultColumns(system, _no_points(system))):
        known.setdefault(et, []).append(column)
    for reference, row in table_rows(system, references).items():
        if fault := _fault(system, known, reference, row):
            raise InputError(f"{label}: {reference} {fault}")


def _fault(system: System, known: dict[str, list[str]], reference: Reference, row: int) -> str:
    """What is wrong with a reference; or nothing."""
    et, column, element = reference
    if et not in known:
        return f"names a table that formulas do not have; they have {', '.join(known)}.{suggestion(et, known)}"
    if row < 0:
        index = system.catalogue.index.get(et, np.empty(0))
        nearest = suggestion(element, [name for name in index if isinstance(name, str)])
        return f"names an element that is not in net.{et}, which has {listing(index) or 'none'}.{nearest}"
    if column not in known[et]:
        columns = known[et]
        return f"names a column that formulas do not have; {et} has {', '.join(columns)}.{suggestion(column, columns)}"
    if system.grid != "ac" and column.endswith(("_pu", "_mvar")):
        return f"does not exist on grid={system.grid!r}; it needs grid='ac'."
    if system.grid == "copperplate" and (et in SIDES or column == "va_degree"):
        return "does not exist on grid='copperplate'; it needs grid='dc' or 'ac'."
    if column in _VOLTAGES and _node(system, et, row) == DEAD:
        return f"has no value, since {et} {element} is out of service or not energised."
    return ""


def _no_points(system: System) -> Points:
    """They serve to ask which columns a result would have."""
    by_node = np.empty((0, system.network.size))
    by_unit = np.empty((0, len(system.units)))
    by_tap = np.empty((0, len(system.taps)))
    return Points(by_node, by_node, by_node, by_node, by_unit, by_unit, by_tap, {"available_mw": by_unit})


def _node(system: System, et: str, row: int) -> int:
    """Of a bus or a unit."""
    if et == "bus":
        return int(system.network.node_of_bus[row])
    unit = system.units.find(et, row)
    return DEAD if unit is None else int(system.units.node[unit])


# At solved points.


def read_values(columns: ResultColumns, references: Iterable[Reference]) -> dict[Reference, Floats]:
    """Each quantity by point, exactly as a result gives it."""
    of_components = _component_readers(columns)
    tables: dict[tuple[str, str], Floats] = {}
    values = {}
    for reference, row in table_rows(columns.system, references).items():
        key = (reference.et, reference.column)
        if key not in tables:
            read = of_components.get(key) or columns.table(reference.et)[reference.column]
            tables[key] = read()
        values[reference] = tables[key][:, row]
    return values


def _component_readers(columns: ResultColumns) -> dict[tuple[str, str], Reader]:
    """The columns that components add to the tables of elements."""
    readers: dict[tuple[str, str], Reader] = {}
    for component in columns.system.components:
        for key, read in component.result_columns(columns).items():
            if isinstance(key, tuple) and len(key) == 2 and key[0] in columns.catalogue.index:
                readers[key] = read
    return readers


# In a block.


class BlockQuantities:
    """Finds the entries of quantities in one block. What has no entry yet gets a variable, once."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._found: dict[Reference, Quantity | None] = {}

    def of(self, label: str, references: Iterable[Reference]) -> dict[Reference, Quantity]:
        """`label` begins the message, if the study cannot give one of them."""
        quantities = {}
        for reference, row in table_rows(self._block.system, references).items():
            if reference not in self._found:
                self._found[reference] = self._find(reference.et, reference.column, row)
            quantity = self._found[reference]
            if quantity is None:
                needs = "it needs a battery in service, with soc_percent and max_e_mwh set"
                mend = needs if reference.column == "soc_percent" else "state it by powers and voltages"
                raise InputError(f"{label}: {reference} is not known while this study is solved; {mend}.")
            quantities[reference] = quantity
        return quantities

    def _find(self, et: str, column: str, row: int) -> Quantity | None:
        block = self._block
        if column not in _COLUMNS.get(et, ()):
            offers = (component.quantity(block, et, column, row) for component in block.system.components)
            return next((quantity for quantity in offers if quantity is not None), None)
        if column == "vm_pu":
            return Quantity(block.nodes.vm[:, _node(block.system, et, row)], 1.0)
        if column == "va_degree":
            return Quantity(self._angle(_node(block.system, et, row)), 180 / np.pi)
        return Quantity(self._power(et, column, row), block.scale.mva)

    @cached_property
    def _turns(self) -> Floats:
        return whole_turns(no_load_angles(self._block.system.network))

    def _angle(self, node: int) -> Ints:
        """As results give it: on AC, without the whole turns that the transformers' phase shifts add up to."""
        block = self._block
        angle = block.nodes.va[:, node]
        turns = self._turns[node] if block.system.grid == "ac" else 0.0
        return block.sum_of([(1.0, angle), (-1.0, block.constant(turns, angle.shape))]) if turns else angle

    def _power(self, et: str, column: str, row: int) -> Ints:
        """Losses are the sum of what flows in at all sides."""
        reactive = column.endswith("_mvar")
        if et in _UNIT_TABLES:
            return self._unit_power(et, row, reactive=reactive)
        if column in _LOSSES:
            sides = _DCLINE_ENDS if et == "dcline" else SIDES[et]
            return self._block.sum_of([(1.0, self._side_power(et, side, row, reactive=reactive)) for side in sides])
        return self._side_power(et, column.split("_")[1], row, reactive=reactive)

    def _unit_power(self, kind: str, row: int, *, reactive: bool) -> Ints:
        """What a unit really gives or takes: after shedding, and at its bus's voltage."""
        block = self._block
        unit = block.system.units.find(kind, row)
        if unit is None or block.system.cut_off[unit]:
            return self._zero()
        if not (block.may_shed[unit] or block.system.voltage_dependence[:, unit].any()):
            return (block.q if reactive else block.p)[:, unit]
        power, rows = block.defined_variables()
        add_unit_powers(block, np.array([unit]), np.ones(1), rows[:, None], reactive=reactive)
        return power

    def _side_power(self, et: str, side: str, row: int, *, reactive: bool) -> Ints:
        """What flows into a branch or a DC line at one side."""
        if et == "dcline":
            return self._unit_power(_DCLINE_ENDS[side], row, reactive=reactive)
        end, winding = SIDES[et][side]
        branch = int(self._block.system.network.sets[et].branch[winding, row])
        if branch == DEAD:
            return self._zero()
        p, *q = self._block.flows_into(branch)
        return q[0][end] if reactive else p[end]

    def _zero(self) -> Ints:
        return self._block.constant(0.0, (len(self._block.rows),))
