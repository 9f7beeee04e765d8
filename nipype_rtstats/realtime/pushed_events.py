"""Events that arrive during the run, from any thread."""

import time
from collections import deque

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats.design.events import Event, check_event


class PushedEvents:
    """Checks events of the known `conditions`, and holds them until the next frame."""

    def __init__(self, conditions: list[str]) -> None:
        self._conditions = conditions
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
        self._waiting.append(check_event((onset, duration, condition, amplitude)))

    def set_clock(self, run_time: float, perf_counter: float) -> None:
        """Note what the two clocks showed at one moment."""
        self._clock_offset = run_time - perf_counter

    def take(self) -> list[Event]:
        """Hand over the events that are waiting."""
        return [self._waiting.popleft() for _ in range(len(self._waiting))]
