"""Running a serial kernel on several threads.

numba's own ``parallel=True`` is not used: GNU OpenMP dies after ``fork``, which Nipype's MultiProc
relies on, and numba's workqueue aborts when two threads enter it.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

# Kernels are bound by memory long before they have used this many cores.
_MOST_BY_DEFAULT = 8
_MOST = 256

_pool = ThreadPoolExecutor(_MOST, "rtstats-kernel")


def _renew_pool() -> None:
    """Give a forked child its own pool: the parent's threads do not exist there."""
    global _pool
    _pool = ThreadPoolExecutor(_MOST, "rtstats-kernel")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_pool)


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
    parts = max(1, min(threads, count // max(grain, 1)))
    edges = [count * part // parts for part in range(parts + 1)]
    others = [_pool.submit(function, *edges[part : part + 2], *args) for part in range(1, parts)]
    try:
        function(0, edges[1], *args)
    finally:
        for other in others:
            other.result()
