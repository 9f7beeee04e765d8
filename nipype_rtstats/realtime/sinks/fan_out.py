"""Handing results to the sinks."""

import time
from collections.abc import Callable, Iterable
from typing import Any

from nipype_rtstats._errors import InputError
from nipype_rtstats.realtime.result import FrameResult
from nipype_rtstats.realtime.sinks.afni import AfniSink
from nipype_rtstats.realtime.sinks.base import CallbackSink, Sink
from nipype_rtstats.realtime.sinks.udp import UdpSink
from nipype_rtstats.realtime.sources.base import Closable
from nipype_rtstats.realtime.worker import Worker
from nipype_rtstats.settings.stream import StreamSettings

_BACKLOG = 64  # results, each of which holds its maps
_PATIENCE = 3.0  # seconds that the sinks together get at the end of the run
_SCHEMES: dict[str, Callable[[str, StreamSettings], Sink]] = {
    "udp": lambda address, settings: UdpSink(address),
    "afni": lambda address, settings: AfniSink(address, settings.send_value),
}


def open_sink(address: str, settings: StreamSettings) -> Sink:
    """Make the sink that a ``--send`` address stands for."""
    scheme, separator, _ = address.partition("://")
    if not separator or scheme not in _SCHEMES:
        forms = " or ".join(f"{name}://HOST:PORT" for name in _SCHEMES)
        raise InputError(f"--send is {address!r}. Give {forms}.")
    return _SCHEMES[scheme](address, settings)


class FanOut:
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

    def hush(self) -> None:
        """Announce no end, since no run began."""
        for sink, _ in self._sinks:
            if isinstance(sink, UdpSink):
                sink.announces_end = False

    def close(self) -> None:
        """Let the sinks finish, or give up on them."""
        deadline = time.monotonic() + _PATIENCE
        for sink, worker in self._sinks:
            if isinstance(sink, Closable):
                worker.submit(sink.close)
        for _, worker in self._sinks:
            worker.close(max(deadline - time.monotonic(), 0.1))
