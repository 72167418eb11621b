"""The arguments that several studies share: their types, and their checks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arguments import flag
from ppdispatch.components.user.definitions import Constraint, Cost
from ppdispatch.errors import InputError
from ppdispatch.points.points import Key
from ppdispatch.results.data import unknown_key
from ppdispatch.uncertainty.scenarios import Scenarios

Profiles = Mapping[tuple[str, str], pd.DataFrame]
AnyScenarios = Scenarios | Mapping[Any, Scenarios] | None  # one set, or one for each step
Extra = Sequence[Constraint | Cost] | None


def check_outages(outages: Any, is_sampled: bool) -> None:
    if flag("outages", outages) and not is_sampled:
        raise InputError(
            "outages needs a method that samples. In your own scenarios, give ('gen', 'in_service') as 0 or 1."
        )


def keys_to_keep(keep: Any, known: list[Key], also: tuple[str, ...] = ()) -> list[Key]:
    """One key or several, as a list, if a result has them all. It may `also` name some that are no keys."""
    is_one_key = isinstance(keep, str) or (isinstance(keep, tuple) and keep in known) or not np.iterable(keep)
    keys = [keep] if is_one_key else list(keep)
    for key in keys:
        if key not in also and key not in known:
            raise unknown_key(key, known)
    return keys
