"""Handing results to the sinks."""

import time
from collections.abc import Callable, Iterable
from typing import Any

from nipype_rtstats._errors import InputError
from nipype_rtstats.analysis.settings import StreamSettings
from nipype_rtstats.realtime.result import FrameResult
from nipype_rtstats.realtime.sinks import CallbackSink, open_sink
from nipype_rtstats.realtime.worker import Worker

_BACKLOG = 64  # results, each of which holds its maps
_PATIENCE = 3.0  # seconds that the sinks together get at the end of the run


class Publisher:
    """Gives each sink a thread and a bounded queue, so that none can hold up another or a frame."""

    def __init__(
        self, settings: StreamSettings, sinks: Iterable[Any], warn: Callable[[str], None]
    ) -> None:
        named: list[tuple[str, Any]] = [
            (address, open_sink(address, settings)) for address in settings.send
        ]
        for sink in sinks:
            if not callable(getattr(sink, "send", sink)):
                raise InputError(f"{sink!r} is no sink. Give a function, or an object with send().")
            name = getattr(sink, "__name__", type(sink).__name__)
            named.append((name, sink if hasattr(sink, "send") else CallbackSink(sink)))
        self._sinks = [(sink, Worker(f"The sink {name}", warn, _BACKLOG)) for name, sink in named]

    def send(self, result: FrameResult) -> None:
        """Queue a result for every sink."""
        for sink, worker in self._sinks:
            worker.submit(sink.send, result)

    def close(self) -> None:
        """Let the sinks finish, or give up on them."""
        deadline = time.monotonic() + _PATIENCE
        for sink, worker in self._sinks:
            worker.submit(getattr(sink, "close", tuple))
        for _, worker in self._sinks:
            worker.close(max(deadline - time.monotonic(), 0.1))
