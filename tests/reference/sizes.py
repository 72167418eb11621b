"""Small cases on the paths that ppdispatch takes for large ones."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

THRESHOLDS = {
    "solve.single._LARGE_LINEAR": 0,
    "solve.single.LARGE": 0,
    "solve.single._LARGE_EXTENDED": 0,
    "solve.batch.long_rows._LONG": 3,
    "solve.batch.solver._SLOW_FOR_IPOPT": 0,
    "solve.linear.windows._LEAST_STEPS": 1,
    "solve.linear.windows._LEAST_DECISIONS": 1,
    "solve.linear.windows._LEAST_WINDOWS": 2,
    "solve.linear.relax_and_fix._KEPT": 1,
    "solve.linear.relax_and_fix._WHOLE": 1,
    "solve.linear.relax_and_fix._SEEN": 2,
    "solve.mixed_integer._LONG": 2,
    "studies.steps._LEAST_STEPS": 2,
    "studies.steps._LEAST_SIZE": 0,
    "studies.horizon._SLOW_TO_DIAGNOSE": 0,
}


@contextmanager
def as_if_large():
    with ExitStack() as stack:
        for name, value in THRESHOLDS.items():
            stack.enter_context(patch(f"ppdispatch.{name}", value))
        yield
