"""Work that must never hold up a frame."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any

_MOST_KINDS_OF_FAILURE = 3


class Worker:
    """Runs jobs in order on a thread of its own, and turns whatever goes wrong into a warning.

    Parameters
    ----------
    name
        What the warnings call it.
    capacity
        Jobs that may wait. Beyond that the oldest is dropped.
    """

    def __init__(self, name: str, warn: Callable[[str], None], capacity: int) -> None:
        self._name, self._warn, self._capacity = name, warn, capacity
        self._jobs: deque[tuple[Callable[..., Any], tuple[Any, ...]]] = deque()
        self._changed = threading.Condition()
        self._closing = False
        self._reported: set[str] = set()
        # A daemon, so that a job that never returns cannot keep the process alive.
        self._thread = threading.Thread(target=self._work, name=f"rtstats: {name}", daemon=True)
        self._thread.start()

    def submit(self, job: Callable[..., Any], *arguments: Any) -> None:
        """Queue a call, and return at once."""
        with self._changed:
            if len(self._jobs) >= self._capacity:
                self._jobs.popleft()
                self._report("slow", f"{self._name} cannot keep up, and misses some frames.")
            self._jobs.append((job, arguments))
            self._changed.notify()

    def close(self, patience: float) -> None:
        """Wait for the queue, but for no longer than `patience` seconds."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(patience)
        if self._thread.is_alive():
            with self._changed:
                self._jobs.clear()
            self._warn(f"{self._name} was still busy when the run had ended, and was left.")

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._jobs or self._closing)
                if not self._jobs:
                    return
                job, arguments = self._jobs.popleft()
            try:
                job(*arguments)
            except BaseException as error:  # a callback may even call sys.exit
                kind = type(error).__name__
                self._report(
                    kind, f"{self._name} failed, and the analysis goes on. {kind}: {error}"
                )

    def _report(self, kind: str, message: str) -> None:
        if kind not in self._reported and len(self._reported) < _MOST_KINDS_OF_FAILURE:
            self._reported.add(kind)
            self._warn(message)
