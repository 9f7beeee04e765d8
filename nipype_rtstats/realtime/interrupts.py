"""Holding Ctrl-C and SIGTERM back while a frame is half absorbed."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_DEFAULTS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}
if sys.platform == "win32":
    _DEFAULTS[signal.SIGBREAK] = signal.SIG_DFL  # what a launcher sends there


@contextmanager
def handling(handler: Callable[[int], None]) -> Iterator[None]:
    """Pass these signals to `handler`, unless the program has handlers of its own."""
    main = threading.current_thread() is threading.main_thread()
    ours = [
        number for number, usual in _DEFAULTS.items() if main and signal.getsignal(number) == usual
    ]
    for number in ours:
        signal.signal(number, lambda number, _: handler(number))
    try:
        yield
    finally:
        for number in ours if threading.current_thread() is threading.main_thread() else ():
            signal.signal(number, _DEFAULTS[number])


class Interrupts:
    """Turns the signals into exceptions, but never inside `held`."""

    def __init__(self) -> None:
        self._depth, self._pending = 0, 0

    def receive(self, number: int) -> None:
        """Raise what the signal stands for, now or at the end of `held`."""
        self._pending = number if self._depth else 0
        if not self._depth:
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Let the block finish first."""
        self._depth += 1
        try:
            with handling(self.receive):
                yield
        finally:
            self._depth -= 1
            if self._pending:
                self.receive(self._pending)
