"""Tasks on joblib's workers, and a progress bar.

The kernel runs without Python's lock, so the default workers are threads: nothing to start, to copy or to leave
behind. Under `joblib.parallel_config(backend=...)`, the same tasks go to processes or to a Dask cluster.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

from ppdispatch.arguments import flag
from ppdispatch.errors import InputError
from ppdispatch.solve.watch import Watch, under, without_progress_line

T = TypeVar("T")


@dataclass(frozen=True)
class Workers:
    """How many tasks run at once, and whether their progress is shown."""

    n_jobs: int = 1
    progress: bool | None = None  # None: on a terminal only

    def __post_init__(self) -> None:
        if not isinstance(self.n_jobs, Integral) or isinstance(self.n_jobs, bool) or self.n_jobs == 0:
            raise InputError(f"n_jobs is {self.n_jobs!r}; it must be a number of workers, or -1 for all.")
        if self.progress is not None:
            flag("progress", self.progress)

    @property
    def count(self) -> int:
        """The number of workers that `n_jobs` stands for."""
        from joblib import effective_n_jobs

        return 1 if self.n_jobs == 1 else effective_n_jobs(self.n_jobs)

    def map(self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """The results in the order of the tasks, which are taken from the iterable as workers become free."""
        watch = without_progress_line()
        if self.n_jobs == 1:
            return (_watched(watch, function, task) for task in tasks)
        from joblib import Parallel, delayed

        parallel = Parallel(self.n_jobs, prefer="threads", return_as="generator", batch_size=1)
        return parallel(delayed(_watched)(watch, function, task) for task in tasks)

    def bar(self, total: int, what: str, unit: str, delay: float = 1.0) -> Any:
        """A bar that appears once the work has taken `delay` seconds."""
        from tqdm import tqdm

        hidden = None if self.progress is None else not self.progress
        return tqdm(
            total=total, desc=what, unit=f" {unit}", disable=hidden, delay=0 if self.progress else delay, leave=False
        )


def _watched(watch: Watch, function: Callable[..., T], task: tuple[Any, ...]) -> T:
    """One task, under the time limit of its study."""
    with under(watch):
        watch.check()
        return function(*task)
