"""Events that arrive during the run, from any thread."""

import time
from collections import deque
from collections.abc import Callable

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats.design.events import Event, check_event

# Seconds. Beyond these, a number is more likely on another clock or in milliseconds.
_FURTHEST_AHEAD, _EARLIEST_END, _LONGEST = 1800.0, -60.0, 400.0


class PushedEvents:
    """Checks events of the known `conditions`, and holds them until the next frame."""

    def __init__(self, conditions: list[str], warn: Callable[[str], None]) -> None:
        self._conditions, self._warn = conditions, warn
        self._run_time = 0.0  # at the last volume
        self._waiting: deque[Event] = deque()
        self._clock_offset: float | None = None  # the run's clock less `time.perf_counter`

    def add(self, onset: float | None, duration: float, condition: str, amplitude: float) -> None:
        """Queue an event. An `onset` of None means now."""
        if condition not in self._conditions:
            raise InputError(
                f"Unknown condition {condition!r}. Choose from {listing(self._conditions)}, or "
                "declare it with --condition before the run."
            )
        if onset is None:
            if self._clock_offset is None:
                raise InputError("An event needs its onset until the first volume has come.")
            onset = time.perf_counter() + self._clock_offset
        event = check_event((onset, duration, condition, amplitude))
        self._check_units(event)
        self._waiting.append(event)

    def _check_units(self, event: Event) -> None:
        too_late = event.onset > self._run_time + _FURTHEST_AHEAD
        if too_late or event.onset + event.duration < _EARLIEST_END:
            self._warn(
                f"A pushed event starts at {event.onset:g} s, but the run is at {self._run_time:g} "
                "s. Give seconds from the first volume, not milliseconds or another clock's time."
            )
        elif event.duration > _LONGEST:
            self._warn(
                f"A pushed event lasts {event.duration:g} s. Give seconds, not milliseconds."
            )

    def set_clock(self, run_time: float, perf_counter: float) -> None:
        """Note what the two clocks showed at one moment."""
        self._run_time = run_time
        self._clock_offset = run_time - perf_counter

    def take(self) -> list[Event]:
        """Hand over the events that are waiting."""
        return [self._waiting.popleft() for _ in range(len(self._waiting))]
