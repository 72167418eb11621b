"""The arguments that several studies share: their types, and their checks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ppdispatch.arguments import flag
from ppdispatch.components.user.definitions import Constraint, Cost
from ppdispatch.errors import InputError, warn
from ppdispatch.grid.table import Tables
from ppdispatch.points.points import Key
from ppdispatch.results.data import unknown_key
from ppdispatch.schema import BRANCH_TABLES
from ppdispatch.uncertainty.definitions import FORCED_OUTAGE_RATE
from ppdispatch.uncertainty.scenarios import Scenarios

Profiles = Mapping[tuple[str, str], pd.DataFrame]
AnyScenarios = Scenarios | Mapping[Any, Scenarios] | None  # one set, or one for each step
Contingencies = str | Mapping[str, Mapping[str, Any]] | None
Extra = Sequence[Constraint | Cost] | None


def failing_tables(net: pandapowerNet, grid: str, outages: Any, is_sampled: bool) -> tuple[str, ...]:
    """The tables whose outages are to be drawn."""
    if not flag("outages", outages):
        return ()
    if not is_sampled:
        raise InputError(
            "outages needs a method that samples. In your own scenarios, give ('gen', 'in_service') or "
            "('line', 'in_service') as 0 or 1."
        )
    if grid != "copperplate":
        return FORCED_OUTAGE_RATE.tables
    remark_on_branch_rates(net)
    return tuple(et for et in FORCED_OUTAGE_RATE.tables if et not in BRANCH_TABLES)


def remark_on_branch_rates(net: pandapowerNet) -> None:
    """For a study of outages on a copper plate."""
    tables = Tables(net)
    failing = [et for et in BRANCH_TABLES if (tables[et].read(FORCED_OUTAGE_RATE) * tables[et].in_service).any()]
    if failing:
        warn(
            f"The forced_outage_rate in net.{', net.'.join(failing)} is ignored: a copper plate has no branches. "
            "run_probabilistic_opf(outages=True) draws those outages on grid='dc' or 'ac'."
        )


def keys_to_keep(keep: Any, known: list[Key], also: tuple[str, ...] = ()) -> list[Key]:
    """One key or several, as a list, if a result has them all. It may `also` name some that are no keys."""
    is_one_key = isinstance(keep, str) or (isinstance(keep, tuple) and keep in known) or not np.iterable(keep)
    keys = [keep] if is_one_key else list(keep)
    for key in keys:
        if key not in also and key not in known:
            raise unknown_key(key, known)
    return keys
