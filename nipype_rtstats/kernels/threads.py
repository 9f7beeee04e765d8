"""Running a serial kernel on several threads.

numba's own ``parallel=True`` is not used: GNU OpenMP dies after ``fork``, which Nipype's MultiProc
relies on, and numba's workqueue aborts when two threads enter it.
"""

import ctypes
import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from queue import SimpleQueue
from typing import Any

# Kernels are bound by memory long before they have used this many cores.
_MOST_BY_DEFAULT = 8
_LINUX = hasattr(os, "sched_setaffinity")
_current_core = ctypes.PyDLL(None).sched_getcpu if _LINUX else None
_give_way = ctypes.CDLL(None).sched_yield if _LINUX else None  # releases the GIL, unlike os's
_MOST_POLLS = 2000


class _Helper:
    """A thread that runs one job at a time."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], None], SimpleQueue[Any]]] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="rtstats: kernel", daemon=True)
        self._thread.start()
        self._avoids = -1

    def start(self, job: Callable[[], None], outcomes: "SimpleQueue[Any]") -> None:
        """Begin a job, whose exception or None will be put in `outcomes`."""
        # Linux likes to wake a thread on the core of its waker, and moves it only after longer
        # than a kernel takes. The two would then take turns.
        if _current_core and (core := _current_core()) != self._avoids:
            self._avoids, usable = core, os.sched_getaffinity(0)
            with suppress(OSError):
                os.sched_setaffinity(self._thread.native_id or 0, usable - {core} or usable)
        self._jobs.put((job, outcomes))

    def _work(self) -> None:
        while True:
            job, outcomes = self._jobs.get()
            outcome = None
            try:
                job()
            except Exception as error:
                outcome = error
            del job  # it holds the caller's arrays
            _idle.append(self)
            outcomes.put(outcome)


_idle: deque[_Helper] = deque()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # the parent's threads do not exist there


def default_threads() -> int:
    """Count the cores that this process may use, up to eight."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_BY_DEFAULT)


def run_split(
    function: Callable[..., None], count: int, threads: int, *args: Any, grain: int = 256
) -> None:
    """Call ``function(start, stop, *args)`` on disjoint ranges that cover ``range(count)``.

    A thread is woken only for at least `grain` items.
    """
    grain = max(grain, 1)
    parts = min(threads, count // grain)
    if parts < 2:
        function(0, count, *args)
        return
    # Ranges shrink, so that the threads end together even if one starts late or is held up.
    cuts = [0]
    while left := count - cuts[-1]:
        cuts.append(cuts[-1] + (left if left < 2 * grain else max(grain, left // (2 * parts))))
    ranges = iter(list(pairwise(cuts)))

    def work() -> None:
        for start, stop in ranges:
            function(start, stop, *args)

    outcomes: SimpleQueue[Any] = SimpleQueue()
    for _ in range(1, parts):
        try:
            helper = _idle.pop()
        except IndexError:
            helper = _Helper()
        helper.start(work, outcomes)
    try:
        work()
    finally:
        # The others are about to finish, and a core that has gone to sleep is slow to wake.
        for _ in range(_MOST_POLLS):
            if not _give_way or outcomes.qsize() == parts - 1:
                break
            _give_way()
        errors = [outcomes.get() for _ in range(1, parts)]
    for error in filter(None, errors):
        raise error
