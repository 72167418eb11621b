"""A case in MATPOWER's columns, and what must hold of it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ppdispatch.arrays import Bools, Floats, Ints
from ppdispatch.errors import InputError, listing

# The columns of each table, in order and under MATPOWER's names.
COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 "
    "RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT QT MU_SF "
    "MU_ST MU_ANGMIN MU_ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
    "dclinecost": "MODEL STARTUP SHUTDOWN NCOST COST",
}
LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17, "dclinecost": 4}
# The columns that are read: those that must be of a size that can be computed with, and the limits.
_FINITE = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS VA BASE_KV",
    "gen": "GEN_BUS PG QG VG GEN_STATUS PC1 PC2",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B TAP SHIFT BR_STATUS",
    "gencost": "MODEL NCOST",
    "dcline": "F_BUS T_BUS BR_STATUS PF VF VT LOSS0 LOSS1",
    "dclinecost": "MODEL NCOST",
}
_MAY_BE_INFINITE = {
    "bus": "VMAX VMIN",
    "gen": "QMAX QMIN PMAX PMIN QC1MIN QC1MAX QC2MIN QC2MAX",
    "branch": "RATE_A ANGMIN ANGMAX",
    "dcline": "PMIN PMAX QMINF QMAXF QMINT QMAXT",
}
GREATEST = 1e30
_GREATEST_BUS = 2**31 - 1  # pandapower keeps bus numbers in 32 bits

# MATPOWER's bus types.
PQ = 1
REFERENCE = 3
ISOLATED = 4


def place(table: str, column: str) -> int:
    """A column's place in its table, counted from 0."""
    return COLUMNS[table].split().index(column)


BUS_I = place("bus", "BUS_I")
BUS_TYPE = place("bus", "BUS_TYPE")
F_BUS = place("branch", "F_BUS")
T_BUS = place("branch", "T_BUS")


@dataclass(frozen=True)
class Case:
    """The matrices of a MATPOWER case, in its columns and units, and the names of their rows by table."""

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats
    dcline: Floats = field(default_factory=lambda: np.empty((0, 17)))
    dclinecost: Floats = field(default_factory=lambda: np.empty((0, 5)))
    names: dict[str, list[str]] = field(default_factory=dict)

    def rows_of(self, numbers: Floats, table: str) -> Ints:
        """The rows of the bus table that have these numbers."""
        rows = pd.Index(self.bus[:, BUS_I]).get_indexer(numbers)
        if (rows < 0).any():
            lost = listing(f"{number:.12g}" for number in numbers[rows < 0])
            raise InputError(f"mpc.{table} names bus {lost}, which mpc.bus lacks.")
        return rows

    def named(self, table: str, otherwise: list[str]) -> np.ndarray:
        """The names of a table's rows: the case's if it has one for each, else `otherwise`."""
        given = self.names.get(table, [])
        return np.array(given if len(given) == len(otherwise) else otherwise, dtype=object)

    def in_service(self, table: str) -> Bools:
        """Whether each branch or DC line is switched on, with neither end at an isolated bus."""
        lines = getattr(self, table)
        ends = [self.rows_of(lines[:, end], table) for end in (F_BUS, T_BUS)]
        return (lines[:, place(table, "BR_STATUS")] > 0) & (self.bus[ends, BUS_TYPE] != ISOLATED).all(axis=0)


def check_case(case: Case) -> None:
    """Refuse, by row and column, what no net can be made of."""
    if not 1 / GREATEST < case.base_mva < GREATEST:
        raise InputError(f"mpc.baseMVA is {case.base_mva:g}; it must be a number above 0.")
    for name, finite in _FINITE.items():
        table = getattr(case, name)
        if table.shape[1] < LEAST_COLUMNS[name]:
            raise InputError(
                f"row 1 of mpc.{name} has {table.shape[1]} columns, where {LEAST_COLUMNS[name]} are expected."
            )
        is_finite, is_limit = (
            np.isin(np.arange(table.shape[1]), [place(name, column) for column in columns.split()])
            for columns in (finite, _MAY_BE_INFINITE.get(name, ""))
        )
        wrong = (is_finite & ~(np.abs(table) <= GREATEST)) | (is_limit & np.isnan(table))
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(
                f"row {row + 1} of mpc.{name} holds {table[row, column]:g} in column {column + 1}, "
                "which is not a number that can be used."
            )
    numbers = case.bus[:, BUS_I]
    if not len(numbers):
        raise InputError("mpc.bus has no rows.")
    if len(set(numbers)) < len(numbers) or ((numbers % 1 != 0) | (numbers < 0) | (numbers > _GREATEST_BUS)).any():
        raise InputError("the numbers in the first column of mpc.bus must be whole, positive and distinct.")
