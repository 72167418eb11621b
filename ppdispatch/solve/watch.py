"""A study's time limit, its progress line and Ctrl-C, as every solver sees them.

A study is `watched`. Solvers call `current().tick` at each iteration, which raises `OutOfTime` once the
time is up. Code that holds an answer by then catches that, and returns it.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import wraps
from math import inf, isfinite
from typing import Any, ParamSpec, TypeVar

from ppdispatch.arguments import flag, number
from ppdispatch.errors import SolverError

P = ParamSpec("P")
T = TypeVar("T")

_DELAY_S = 1.0  # before progress appears unasked
_REFRESH_S = 0.2


class OutOfTime(Exception):
    """The time limit is reached. It is no `SolverError`, so that nothing takes it for a failed solve."""


class ProgressLine:
    """A solver's iteration, objective and gap, on one line that is rewritten."""

    def __init__(self, progress: bool | None) -> None:
        self._progress = progress
        self._started = time.time()
        self._due = self._started + (0.0 if progress else _DELAY_S)
        self._line: Any = None

    @property
    def is_due(self) -> bool:
        """Whether it is time to rewrite the line."""
        return time.time() >= self._due

    def show(self, solver: str, iteration: int, objective: float, gap: float) -> None:
        """A value that is not finite is not known yet."""
        if not self.is_due:
            return
        now = time.time()
        self._due = now + _REFRESH_S
        parts = [f"{solver}: iteration {iteration:,}"]
        parts += [f"objective {objective:,.8g}"] if isfinite(objective) else []
        parts += [f"gap {gap:.2g}"] if isfinite(gap) else []
        self._write(f"{', '.join(parts)} [{now - self._started:.0f} s]")

    def close(self) -> None:
        if self._line is not None:
            self._line.close()

    def _write(self, text: str) -> None:
        from tqdm import tqdm

        if self._line is None:
            hidden = None if self._progress is None else False
            self._line = tqdm(desc=text, bar_format="{desc}", disable=hidden, leave=False)
        self._line.set_description_str(text)


@dataclass(frozen=True)
class Watch:
    """`deadline` is by `time.time`, which workers in other processes share."""

    limit_s: float | None = None
    deadline: float = inf
    search_deadline: float = inf  # for a mixed-integer search that has an answer, to leave time for others
    line: ProgressLine | None = None
    objective_unit: float = 1.0  # what an objective of one is to the user
    standing: tuple[float, float] | None = None  # the objective and gap to show in place of a solver's own
    cancelled: threading.Event = field(default_factory=threading.Event)  # tells threads that their study has ended
    has_warned: threading.Event = field(default_factory=threading.Event)  # of a search that was cut short

    def __reduce__(self) -> tuple[Any, ...]:
        return Watch, (self.limit_s, self.deadline, self.search_deadline)

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.cancelled.is_set() else max(self.deadline - time.time(), 0.0)

    def check(self) -> None:
        """Raise `OutOfTime` if no time is left."""
        if not self.seconds_left:
            raise OutOfTime

    @property
    def is_showing(self) -> bool:
        """Whether `show` would do anything now."""
        return self.line is not None and self.line.is_due

    def show(self, solver: str, iteration: int, objective: float, gap: float) -> None:
        """Show a solver's progress. The objective is in the solver's units."""
        if self.line is not None:
            objective, gap = self.standing or (objective, gap)
            self.line.show(solver, iteration, objective * self.objective_unit, gap)

    def tick(self, solver: str, iteration: int, objective: float, gap: float) -> None:
        """Both `show` and `check`."""
        self.show(solver, iteration, objective, gap)
        self.check()

    @property
    def limit_in_words(self) -> str:
        return f"time_limit_s={self.limit_s:g}"


_UNWATCHED = Watch()
_CURRENT: ContextVar[Watch] = ContextVar("watch", default=_UNWATCHED)


def current() -> Watch:
    """That of the study which this thread works for."""
    return _CURRENT.get()


@contextmanager
def under(watch: Watch) -> Iterator[Watch]:
    """Make a watch the current one."""
    token = _CURRENT.set(watch)
    try:
        yield watch
    finally:
        _CURRENT.reset(token)


@contextmanager
def _watching(time_limit_s: Any, progress: Any) -> Iterator[Watch]:
    """A study. If its time runs out before it has any answer, that is a `SolverError`."""
    seconds = inf if time_limit_s is None else number("time_limit_s", time_limit_s, 0, above=True)
    is_shown = progress is None or flag("progress", progress)
    watch = Watch(time_limit_s, time.time() + seconds, line=ProgressLine(progress) if is_shown else None)
    try:
        with under(watch):
            yield watch
    except OutOfTime:
        raise SolverError(f"No verified answer was found within {watch.limit_in_words}. Allow more time.") from None
    finally:
        watch.cancelled.set()
        if watch.line is not None:
            watch.line.close()


def watched(study: Callable[P, T]) -> Callable[P, T]:
    """Runs a study under its keywords `time_limit_s` and `progress`."""

    @wraps(study)
    def run(*arguments: P.args, **keywords: P.kwargs) -> T:
        with _watching(keywords.get("time_limit_s"), keywords.get("progress")):
            return study(*arguments, **keywords)

    return run


def searching_for(share: float) -> AbstractContextManager[Watch]:
    """A context in which a mixed-integer search that has an answer may use this share of the time that is left."""
    watch = current()
    return under(replace(watch, search_deadline=min(watch.search_deadline, time.time() + share * watch.seconds_left)))


def improving(leave_s: float) -> AbstractContextManager[Watch]:
    """A context for a mixed-integer search that has an answer. It ends by its own deadline, and `leave_s` early."""
    watch = current()
    return under(replace(watch, deadline=min(watch.search_deadline, watch.deadline - leave_s)))


def reserving(seconds: float) -> AbstractContextManager[Watch]:
    """A context in which the time is up earlier, so that some is left for what must follow."""
    return under(replace(current(), deadline=current().deadline - seconds))


def leaving_time(seconds: float, most_share: float, *, has_answer: bool) -> AbstractContextManager[Watch]:
    """A context for a linear model, whose point must yet be tried. That gets so long, or a share of what is left."""
    seconds = min(seconds, most_share * current().seconds_left)
    return improving(seconds) if has_answer else reserving(seconds)


def overtime() -> AbstractContextManager[Watch]:
    """A context without a limit, for the short work of making an answer of what a search has found."""
    return under(replace(current(), deadline=inf, search_deadline=min(current().deadline, current().search_deadline)))


def showing_objective_in(unit: float) -> AbstractContextManager[Watch]:
    """A context in which the progress line shows the objective times this."""
    return under(replace(current(), objective_unit=unit))


def standing_at(objective: float, gap: float) -> AbstractContextManager[Watch]:
    """A context for a search of a part, in which the progress line shows how the whole stands."""
    return under(replace(current(), standing=current().standing or (objective, gap)))


def without_progress_line() -> Watch:
    """The current watch, for one of many solves whose progress a bar shows."""
    return replace(current(), line=None)
