"""A terminal that cannot stop a run: all that is shown meanwhile is written by another thread.

A pipe may be closed or full, a console may be frozen by a selection, and a login may hang up.
"""

import os
import queue
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from nipype_rtstats._warnings import fold, kind_of
from nipype_rtstats.cli.display import note, progress

_TICK = 0.1
_REPEAT_EVERY = 15.0  # seconds between lines about further volumes with the same fault
_PATIENCE = 3.0  # seconds that the terminal gets once the results are on disk
_ABANDONED: list[Any] = []  # streams are kept, since closing one flushes it


class WarningTeller:
    """Says each kind of warning at once, and its repeats together from time to time."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._seen: set[str] = set()
        self._said_at: dict[str, float] = {}
        self._held: dict[str, list[str]] = {}

    def lines(self, so_far: Sequence[str], last: bool = False) -> list[str]:
        """Take all warnings so far; return what is to be said now."""
        for warning in so_far:
            if warning not in self._seen:
                self._seen.add(warning)
                self._held.setdefault(kind_of(warning), []).append(warning)
        now, lines = self._clock(), []
        for kind in list(self._held):
            if last or now >= self._said_at.get(kind, -_REPEAT_EVERY) + _REPEAT_EVERY:
                lines += fold(self._held.pop(kind))
                self._said_at[kind] = now
        return lines


class Terminal:
    """Shows notes, warnings and progress. No method waits for the terminal, but `close` briefly.

    Attributes
    ----------
    warnings
        Set this to a function that returns all warnings so far.
    status
        Set this to the volumes done, their total if known, and a few words.
    last_words
        Set this to a function that prints what comes after the progress bar.
    """

    def __init__(self) -> None:
        self.warnings: Callable[[], Sequence[str]] = tuple
        self.status: tuple[int, int | None, str] | None = None
        self.last_words: Callable[[], None] = lambda: None
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._teller = WarningTeller()
        self._thread = threading.Thread(target=self._work, name="rtstats: terminal", daemon=True)
        self._thread.start()

    def note(self, text: str) -> None:
        """Tell the user something."""
        self._jobs.put(partial(note, text))

    def close(self) -> None:
        """Say what is left, or give up on a terminal that takes nothing."""
        self._jobs.put(None)
        self._thread.join(_PATIENCE)
        if self._thread.is_alive():
            _fall_silent()

    def _work(self) -> None:
        with suppress(OSError, ValueError):
            with progress("Volume") as advance:
                while self._show_next():
                    if self.status:
                        advance(*self.status)
            self._tell_warnings(last=True)
            self.last_words()
            sys.stdout.flush()
            return
        _fall_silent()

    def _show_next(self) -> bool:
        try:
            job = self._jobs.get(timeout=_TICK)
        except queue.Empty:
            job = self._tell_warnings
        if job:
            job()
        return job is not None

    def _tell_warnings(self, last: bool = False) -> None:
        for line in self._teller.lines(self.warnings(), last):
            note(f"Warning: {line}")


def _fall_silent() -> None:
    """Replace the streams, or Python would hang or fail over flushing them as it exits."""
    _ABANDONED.extend([sys.stdout, sys.stderr])
    sys.stdout = sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115


@contextmanager
def sheltered_terminal() -> Iterator[Terminal]:
    """Yield a `Terminal` that takes Python's own warnings too, and ignore a hang-up meanwhile."""
    terminal, hang_up = Terminal(), getattr(signal, "SIGHUP", None)  # Windows has none
    ours = hang_up is not None and threading.current_thread() is threading.main_thread()
    before = signal.signal(hang_up, signal.SIG_IGN) if hang_up and ours else None
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: terminal.note(f"Warning: {message}")
            yield terminal
    finally:
        terminal.close()
        if hang_up and before is not None:
            signal.signal(hang_up, before)
