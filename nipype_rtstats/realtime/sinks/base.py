"""What the runner asks of a sink."""

from collections.abc import Callable
from typing import Protocol

from nipype_rtstats.realtime.result import FrameResult


class Sink(Protocol):
    """Takes results on a thread of its own. It may be slow or raise: the analysis goes on."""

    def send(self, result: FrameResult) -> None:
        """Take the next result."""

    def close(self) -> None:
        """Note that the run has ended."""


class CallbackSink:
    """Calls a function with each result."""

    def __init__(self, callback: Callable[[FrameResult], object]) -> None:
        self.send = callback

    def close(self) -> None:
        """Do nothing."""
