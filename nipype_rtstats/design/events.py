"""Events, and the regressors that they drive."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.design.responses import Basis


class Event(NamedTuple):
    """One trial or block.

    Attributes
    ----------
    onset
        Seconds from the first stored volume.
    duration
        Seconds. Zero is an impulse with the area of a one-second event.
    condition
        Events of one condition add up in one regressor.
    amplitude
        The height of the event.

    Examples
    --------
    >>> Event(onset=10, duration=2, condition="face")
    Event(onset=10, duration=2, condition='face', amplitude=1.0)
    """

    onset: float
    duration: float
    condition: str = "task"
    amplitude: float = 1.0


def check_event(given: Iterable[Any]) -> Event:
    """Turn a tuple into an `Event` with finite numbers."""
    try:
        onset, duration, condition, amplitude = Event(*given)
        event = Event(float(onset), float(duration), str(condition), float(amplitude))
    except (TypeError, ValueError):
        event = None
    if not event or event.duration < 0 or not math.isfinite(sum(event[:2]) + event.amplitude):
        raise InputError(
            f"{given!r} is not an event. Give (onset, duration, condition), in finite seconds, "
            "with a duration of at least zero."
        )
    return event


class EventTrain:
    """The events of one condition, of which only those near a frame are ever looked at."""

    def __init__(self, events: Iterable[Event]) -> None:
        self._events: list[tuple[float, float, float]] = []  # onset, duration, amplitude; sorted
        self._reach: list[float] = []  # when each has ended, and all before it
        for event in sorted(events):
            self.add(event)

    def add(self, event: Event) -> None:
        """Take one more. That costs nothing for the events that begin before it."""
        row = event.onset, event.duration, event.amplitude
        at = bisect_right(self._events, row)
        self._events.insert(at, row)
        self._reach.insert(at, max([event.onset + event.duration, *self._reach[at - 1 : at]]))
        for later in range(at + 1, bisect_left(self._reach, self._reach[at], at + 1)):
            self._reach[later] = self._reach[at]

    def _near(self, start: float, end: float) -> list[tuple[float, float, float]]:
        return self._events[bisect_left(self._reach, start) : bisect_left(self._events, (end,))]

    def covers(self, time: float, shortest: float) -> bool:
        """Tell whether an event is going on, if each lasts for at least `shortest` seconds."""
        near = self._near(time - shortest, time)
        return any(time < onset + max(duration, shortest) for onset, duration, _ in near)

    def regressors(self, times: Array, bases: Sequence[Basis]) -> Array:
        """Evaluate the response at `times`, in seconds: an array (times, bases)."""
        near = self._near(times.min() - max(basis.length for basis in bases), times.max() + 1e-3)
        onsets, durations, amplitudes = np.reshape(near, (-1, 3)).T[..., None]
        since = times - onsets
        return np.column_stack(
            [(basis.respond(since, durations) * amplitudes).sum(axis=0) for basis in bases]
        )
