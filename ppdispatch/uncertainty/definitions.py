"""How a net states its random inputs: definitions sit in `net.uncertainty` by name, and elements hold the names."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.errors import InputError, listing
from ppdispatch.schema import BRANCH_TABLES, UNIT_TABLES, Column

UNCERTAINTY = Column("uncertainty", UNIT_TABLES, "Names of its rows in `net.uncertainty`, joined by `;`")
FORCED_OUTAGE_RATE = Column(
    "forced_outage_rate",
    ("ext_grid", "gen", "sgen", *BRANCH_TABLES),
    "Probability that it is out",
    default=0,
    low=0,
    high=1,
)
VARIABLES = ("factor", "p_mw", "wind_speed_m_s", "irradiance_w_m2", "price_per_mwh")
_EIGENVALUE_TOLERANCE = 1e-8  # a singular matrix can have one so far below zero by rounding
_LEAST_INVOLVEMENT = 1e-3  # an input with a smaller part in the offending eigenvector is not named


def check_semidefinite(matrix: np.ndarray, names: list[Any], remark: str = "") -> None:
    """Refuse correlations that cannot all hold, and name the inputs that are at odds."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_EIGENVALUE_TOLERANCE:
        involvement = np.abs(vectors[:, 0])
        involved = [names[k] for k in np.argsort(-involvement) if involvement[k] > _LEAST_INVOLVEMENT]
        raise InputError(
            f"The correlations of {listing(map(repr, involved))} cannot all hold{remark}: their matrix is not "
            f"positive semidefinite (an eigenvalue is {values[0]:.3g}). Weaken them."
        )


def definitions(net: pandapowerNet) -> dict[str, dict[str, Any]]:
    """The rows of `net.uncertainty`, by name."""
    found: dict[str, dict[str, Any]] = {}
    if "uncertainty" not in net:
        return found
    for row in net["uncertainty"].itertuples():
        shared = bool(pd.notna(row.shared) and row.shared)
        definition = {"distribution": row.distribution, "variable": row.variable, "shared": shared}
        if found.setdefault(str(row.name), definition) != definition:
            raise InputError(
                f"net.uncertainty has two different rows named {row.name!r}; rename one, on its elements too."
            )
    return found


def cells(net: pandapowerNet, et: str) -> dict[int, list[str]]:
    """The labels that each element holds: a name, with `#` and a tag where a correlation singles the element out."""
    column = net[et]["uncertainty"].dropna() if "uncertainty" in net[et] else {}
    return {index: str(cell).split(";") for index, cell in column.items() if cell != ""}


def name_of(label: str) -> str:
    """The uncertainty's name in one of an element's labels."""
    return label.partition("#")[0]
