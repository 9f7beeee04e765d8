"""Events, and the regressors that they drive."""

import math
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
        table = sorted((event.onset, event.duration, event.amplitude) for event in events)
        self._onsets, self._durations, self._amplitudes = np.reshape(table, (-1, 3)).T
        self._reach = np.maximum.accumulate(self._onsets + self._durations)

    def regressors(self, times: Array, bases: Sequence[Basis]) -> Array:
        """Evaluate the response at `times`, in seconds: an array (times, bases)."""
        first = np.searchsorted(self._reach, times.min() - max(basis.length for basis in bases))
        near = slice(first, np.searchsorted(self._onsets, times.max() + 1e-3))
        since = times - self._onsets[near, None]
        durations, amplitudes = self._durations[near, None], self._amplitudes[near, None]
        return np.column_stack(
            [(basis.respond(since, durations) * amplitudes).sum(axis=0) for basis in bases]
        )
