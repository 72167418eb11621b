"""A saved result as an object of its class."""

import os
from typing import Any

from ppdispatch.results.adequacy import AdequacyResult
from ppdispatch.results.dispatch import DispatchResult
from ppdispatch.results.export.files import read_result
from ppdispatch.results.opf import OpfResult
from ppdispatch.results.pareto import ParetoResult
from ppdispatch.results.probabilistic import ProbabilisticResult
from ppdispatch.results.schedule import RollingResult, ScheduleResult
from ppdispatch.results.two_stage import TwoStageResult

_CLASSES = (
    OpfResult,
    ProbabilisticResult,
    TwoStageResult,
    ParetoResult,
    ScheduleResult,
    RollingResult,
    DispatchResult,
    AdequacyResult,
)


def load_result(path: str | os.PathLike[str]) -> Any:
    """Read a result that `result.save` wrote, in this release or an earlier one."""
    return read_result(path, {result_class._kind: result_class for result_class in _CLASSES})
