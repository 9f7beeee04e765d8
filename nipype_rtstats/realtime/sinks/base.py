"""What the runner asks of a sink."""

from collections.abc import Callable
from typing import Protocol

from nipype_rtstats.realtime.result import FrameResult


class Sink(Protocol):
    """Takes results on a thread of its own. It may be slow or raise: the analysis goes on.

    Give the runner any object with these two methods in its ``sinks``, to drive a feedback display
    for instance. A sink that falls more than 64 results behind loses the oldest.

    Examples
    --------
    >>> import numpy as np
    >>> from nipype_rtstats.realtime import Runner
    >>> class Printer:
    ...     def send(self, result):
    ...         print("volume", result.volume)
    ...
    ...     def close(self):
    ...         print("done")
    >>> frames = np.random.default_rng(0).normal(100, 1, (2, 4, 4, 4))
    >>> results = list(Runner(tr=2, sinks=[Printer()]).run(frames))
    volume 0
    volume 1
    done
    """

    def send(self, result: FrameResult) -> None:
        """Take the next result.

        Parameters
        ----------
        result : FrameResult
            The analysis after one more volume. It never changes, so it can be kept.
        """

    def close(self) -> None:
        """Release whatever the sink holds. The runner calls this when the run has ended."""


class CallbackSink:
    """Calls a function with each result."""

    def __init__(self, callback: Callable[[FrameResult], object]) -> None:
        self.send = callback

    def close(self) -> None:
        """Do nothing."""
