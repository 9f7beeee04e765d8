"""Releasing the volumes of one series in order, each once and only when it is complete."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.io.export.catalogue import Volume
from nipype_rtstats.io.stored import StoredVolume

_CHANCE_ZEROS = 8  # So many more zero voxels than usual can end a file by chance...
_SETTLE = 0.05  # ...and are believed after so many seconds without a change.
_LONGEST_GAP = 100  # A lone file further ahead than this is misnamed, not early.


class Sequencer:
    """Holds volumes back until they are due.

    Parameters
    ----------
    shape
        The run's voxels along each axis.
    patience
        Seconds to wait for an absent volume.
    warn
        Called with each warning.

    Attributes
    ----------
    waiting
        The volumes not yet released, by the scanner's number.
    origin, next
        The scanner's number for volume 0, once `start` has given it, and for the next volume.
    usual_blank
        The zeros that end the series' complete files.
    """

    def __init__(
        self, shape: tuple[int, int, int], patience: float, warn: Callable[[str], None]
    ) -> None:
        self.waiting: dict[int, Volume] = {}
        self.origin: int | None = None
        self.next = 0
        self.usual_blank: Array = np.zeros(1, int)
        self._shape, self._patience, self._warn = shape, patience, warn
        self._previous_found_at = -math.inf

    def start(self, origin: int, skip: int) -> None:
        """Fix which number is volume 0, and pass over the first `skip` volumes."""
        self.origin, self.next = origin, origin + skip
        passed = [self.waiting.pop(n) for n in sorted(self.waiting) if n < self.next]
        if passed := [volume for volume in passed if self._fits(volume.stored)]:
            blanks = np.broadcast_arrays(*(volume.stored.blank for volume in passed))
            self.usual_blank = np.quantile(blanks, 0.5, axis=0, method="lower")
            self._previous_found_at = passed[-1].found_at

    def has_passed(self, number: int | None) -> bool:
        """Whether a volume's turn is over."""
        return self.origin is not None and number is not None and number < self.next

    def release(self, now: float) -> Iterator[tuple[int, StoredVolume, float]]:
        """Yield each volume that is due: its number from 0, its files, and when it was found."""
        assert self.origin is not None
        while (volume := self._due(now)) is not None:
            stored, number = volume.stored, volume.stored.number - self.origin
            if stored.number > self.next:
                first, last = self.next - self.origin, number - 1
                which = f"Volume {first} is" if first == last else f"Volumes {first} to {last} are"
                self._warn(f"{which} missing or unreadable; the run goes on without.")
            if self._excess_blank(volume) > _CHANCE_ZEROS:
                self._warn(f"Volume {number} ends in zeros. It stopped changing, so it is used.")
            self.usual_blank = np.maximum(self.usual_blank, stored.blank)
            self.next, self._previous_found_at = stored.number + 1, volume.found_at
            del self.waiting[stored.number]
            self.drop_before(self.next)
            yield number, stored, volume.found_at

    def drop_before(self, end: float) -> None:
        """Give up the waiting volumes with a lower number than `end`."""
        for number in [n for n in self.waiting if n < end]:
            cause = "is not filled in or is out of sequence"
            if not self._fits(self.waiting.pop(number).stored):
                cause = "has another size than the first volume"
            self._warn(f"Not used: volume {number - (self.origin or 0)} {cause}.")

    def _due(self, now: float) -> Volume | None:
        """The next volume if it is complete, or else a later one if the wait is over."""
        expected = self.waiting.get(self.next)
        if expected and self._complete(expected, now):
            return expected
        later = [v for _, v in sorted(self.waiting.items()) if self._complete(v, now)]
        if not later or (len(later) == 1 and later[0].stored.number - self.next > _LONGEST_GAP):
            return None
        # One early file must not start the clock while the others still come in order.
        since = max(min(volume.found_at for volume in later), self._previous_found_at)
        return later[0] if now - since >= self._patience else None

    def _fits(self, stored: StoredVolume) -> bool:
        return stored.info.grid.shape == self._shape

    def _excess_blank(self, volume: Volume) -> float:
        """Trailing zeros beyond what is usual in the series; NaN if nothing tells yet."""
        blank = volume.stored.blank
        excess = int((blank - self.usual_blank).max())
        if self._previous_found_at > -math.inf or excess <= _CHANCE_ZEROS:
            return excess
        others = [
            v.stored.blank
            for v in self.waiting.values()
            if v is not volume and self._fits(v.stored)
        ]
        if not others:
            return math.nan
        beyond = blank - np.min(np.broadcast_arrays(*others), axis=0)
        unlike = beyond.max() <= _CHANCE_ZEROS < -beyond.min()
        return math.nan if unlike else int(beyond.max())

    def _complete(self, volume: Volume, now: float) -> bool:
        """Tell a masked image, which always ends in zeros, from a file still being filled."""
        stored, size = volume.stored, math.prod(self._shape)
        if not self._fits(stored) or stored.blank.sum() >= size:
            return False
        excess, unchanged = self._excess_blank(volume), now - volume.found_at
        if excess <= _CHANCE_ZEROS:
            if stored.shared and stored.blank.max() > _CHANCE_ZEROS:
                return unchanged >= self._patience
            return excess <= 0 or unchanged >= _SETTLE
        if math.isnan(excess) and len(self.waiting) == 1:
            return now == math.inf
        # Motion correction on the scanner can blank an outer slice, but not much more.
        if excess > min(2 * self._shape[0] * self._shape[1], size / len(stored.blank) / 10):
            return False
        return unchanged >= self._patience
