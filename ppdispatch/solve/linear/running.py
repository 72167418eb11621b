"""One run of HiGHS, which heeds the time limit and Ctrl-C, and shows its progress."""

import threading
from math import isfinite, nan
from typing import Any

import highspy

from ppdispatch.solve.watch import current

_LOOK_EVERY_S = 0.1
_PATIENCE_S = 1.0  # after Ctrl-C, for HiGHS to reach a point at which it can stop


class _Listener:
    """HiGHS calls this between its iterations."""

    def __init__(self, iterations: int, objective: float) -> None:
        self.must_stop = False
        self.iterations = iterations  # of the search: its nodes
        self.objective = objective
        self.gap = nan

    def on_simplex(self, event: Any) -> None:
        self.iterations += 1
        if self.must_stop:
            event.data_in.user_interrupt = True

    def on_search(self, event: Any) -> None:
        found = event.data_out
        self.iterations = found.mip_node_count
        self.objective = found.mip_primal_bound
        self.gap = found.mip_gap
        if self.must_stop:
            event.data_in.user_interrupt = True


def run(highs: highspy.Highs, *, has_integers: bool, iterations: int, objective: float) -> None:
    """HiGHS works on a thread of its own, since Python sees no signal while it is inside a call.

    `iterations` and `objective` are those of the runs before this one.
    """
    watch = current()
    watch.check()
    if isfinite(watch.seconds_left):
        highs.setOptionValue("time_limit", watch.seconds_left + (0.0 if has_integers else highs.getRunTime()))
    listener = _Listener(iterations, objective)
    between_iterations = highs.cbMipInterrupt if has_integers else highs.cbSimplexInterrupt
    between_iterations.clear()
    between_iterations.subscribe(listener.on_search if has_integers else listener.on_simplex)
    done = threading.Event()
    threading.Thread(target=_work, args=(highs, done), name="HiGHS").start()
    try:
        while not done.wait(_LOOK_EVERY_S):
            listener.must_stop = not watch.seconds_left
            watch.show("HiGHS", listener.iterations, listener.objective, listener.gap)
    finally:
        listener.must_stop = True
        done.wait(_PATIENCE_S)


def _work(highs: highspy.Highs, done: threading.Event) -> None:
    try:
        highs.run()
        highs.resetGlobalScheduler(False)  # this thread's own; on Windows, leaving it to the thread's end can hang
    finally:
        done.set()
