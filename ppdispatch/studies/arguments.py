"""The types of the arguments that several studies share."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ppdispatch.components.user.definitions import Constraint, Cost
from ppdispatch.uncertainty.scenarios import Scenarios

Profiles = Mapping[tuple[str, str], pd.DataFrame]
AnyScenarios = Scenarios | Mapping[Any, Scenarios] | None  # one set, or one for each step
Extra = Sequence[Constraint | Cost] | None
