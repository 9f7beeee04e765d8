"""Checking a series' TR against its volumes' own time stamps."""

import math
import statistics

_DAY = 86400.0
_ENOUGH_STEPS = 4
_TOLERANCE, _LEAST_DIFFERENCE = 0.02, 0.02  # a share of the TR; seconds


class TimingCheck:
    """Takes each volume's stamp, and speaks once."""

    def __init__(self, tr: float | None) -> None:
        self._tr, self._done = tr, tr is None
        self._last: tuple[int, float] | None = None
        self._steps: list[float] = []

    def add(self, volume: int, acquired_at: float) -> str | None:
        """Return a warning if the stamps so far disagree with the TR."""
        if self._done or math.isnan(acquired_at):
            return None
        if self._last:
            self._steps.append((acquired_at - self._last[1]) % _DAY / (volume - self._last[0]))
        self._last = volume, acquired_at
        return self.conclude() if len(self._steps) >= _ENOUGH_STEPS else None

    def conclude(self) -> str | None:
        """Judge by the stamps that there are."""
        if self._done or self._tr is None or not self._steps:
            return None
        self._done, step = True, statistics.median(self._steps)
        # Some scanners give every volume the same stamp.
        if step == 0 or abs(step - self._tr) <= max(_TOLERANCE * self._tr, _LEAST_DIFFERENCE):
            return None
        return (
            f"The headers give a TR of {self._tr:g} s, but the volumes' time stamps are "
            f"{step:.4g} s apart. If the stamps are right, give --tr {step:.4g}."
        )
