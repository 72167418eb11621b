"""pandapower's tables of transformer data by tap position, and of shunt power by step.

pandapower makes up a transformer for a position that its table lacks, and gives transformers that share a table the
position of the last one. Neither may reach a result.
"""

import numpy as np
import pandas as pd

from ppdispatch.arrays import Floats
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.grid.table import Table, Tables

_TRANSFORMERS = ("trafo", "trafo3w")
_TAP_TABLE = "trafo_characteristic_table"
_STEP_TABLE = "shunt_characteristic_table"


def check_tables(tables: Tables) -> None:
    """Each transformer and shunt that follows a table has one row there for its present position."""
    for et, flag, name, position in (
        ("trafo", "tap_dependency_table", _TAP_TABLE, "tap_pos"),
        ("trafo3w", "tap_dependency_table", _TAP_TABLE, "tap_pos"),
        ("shunt", "step_dependency_table", _STEP_TABLE, "step"),
    ):
        table = tables[et]
        for row in np.flatnonzero(table.flags(flag) & table.in_service).tolist():
            present = table.numbers(position, np.nan)[row]
            if present not in _listed(tables, name, table, row):
                raise InputError(
                    f"{et} {table.index[row]}: net.{name} has no row for its {position} {present:g}. "
                    f"Add one, or set {flag} to False."
                )


def tabulated_range(tables: Tables, table: Table, row: int, lowest: float, highest: float) -> tuple[float, float]:
    """A tap's range, narrowed to the positions that its table lists."""
    listed = _listed(tables, _TAP_TABLE, table, row)
    listed = listed[(listed >= lowest) & (listed <= highest) & (listed % 1 == 0)]
    where = f"{table.et} {table.index[row]}: net.{_TAP_TABLE}"
    if not len(listed):
        raise InputError(f"{where} lists no position from tap_min to tap_max.")
    gaps = np.setdiff1d(np.arange(listed.min(), listed.max()), listed)
    if gaps.size:
        raise InputError(f"{where} has no row for the tap_pos {listing(gaps.astype(int))}, so it cannot be optimised.")
    if (listed.min(), listed.max()) != (lowest, highest):
        warn(f"{where} lists only the positions {listed.min():g} to {listed.max():g}, so the tap keeps to those.")
    return listed.min(), listed.max()


def with_own_tables(tables: Tables) -> dict[str, pd.DataFrame]:
    """Tables to put on a copy of the net, in which no two transformers share their rows."""
    following = {et: np.flatnonzero(tables[et].flags("tap_dependency_table")) for et in _TRANSFORMERS}
    if _TAP_TABLE not in tables.net or not any(len(rows) for rows in following.values()):
        return {}
    shared = tables.net[_TAP_TABLE]
    copies: list[pd.DataFrame] = []
    changed = {}
    for et, rows in following.items():
        if not len(rows):
            continue
        old_id = tables[et].numbers("id_characteristic_table", np.nan)
        new_id = pd.array([None] * len(old_id), "Int64")
        for row in rows:
            new_id[row] = len(copies)
            copies.append(shared[shared.id_characteristic == old_id[row]].assign(id_characteristic=len(copies)))
        changed[et] = tables[et].frame.assign(id_characteristic_table=new_id)
    return changed | {_TAP_TABLE: pd.concat(copies, ignore_index=True)}


def warn_of_shared_tables(table: Table, is_decision: np.ndarray) -> None:
    """`pp.runpp` cannot reproduce transformers that share a table and stand at different positions."""
    follows = table.flags("tap_dependency_table")
    if not follows.any():
        return
    table_id = table.numbers("id_characteristic_table", np.nan)
    position = table.numbers("tap_pos", np.nan)
    for shared_id in np.unique(table_id[follows]):
        sharing = follows & (table_id == shared_id)
        if sharing.sum() > 1 and (is_decision[sharing].any() or np.ptp(position[sharing]) > 0):
            warn(
                f"{table.et} {listing(table.index[sharing])} share rows of net.{_TAP_TABLE}. ppdispatch gives each "
                "its own position; pp.runpp may give them all the last one's, so its result can differ. "
                "Give each its own id_characteristic_table."
            )


def _listed(tables: Tables, name: str, table: Table, row: int) -> Floats:
    """The positions that the characteristic table `name` lists for one element."""
    frame = tables.net.get(name)
    if not isinstance(frame, pd.DataFrame) or not {"id_characteristic", "step"} <= set(frame.columns):
        raise InputError(f"{table.et} {table.index[row]} follows net.{name}, which is missing or lacks its columns.")
    table_id = table.numbers("id_characteristic_table", np.nan)[row]
    in_table = frame.id_characteristic.to_numpy(dtype=float, na_value=np.nan) == table_id
    steps = frame.step.to_numpy(dtype=float, na_value=np.nan)[in_table]
    if len(np.unique(steps)) < len(steps):
        raise InputError(f"net.{name} lists a step of id_characteristic {table_id:g} twice; drop one row.")
    return steps
