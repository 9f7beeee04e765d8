"""Frames wait here until a map is wanted, since a block is absorbed faster than its frames."""

from typing import Protocol

import numpy as np

from nipype_rtstats._types import Array

_MOST_FRAMES = 16
_MOST_BYTES = 32 * 2**20


class Absorber(Protocol):
    """Running sums of any kind."""

    def update(self, frames: Array, rows: Array) -> None:
        """Absorb consecutive frames with their design rows."""

    def skip(self, count: int = 1) -> None:
        """Note that frames are left out before the next one."""


class FrameQueue:
    """Consecutive frames, each kept until every reader has had it."""

    def __init__(self, n_voxels: int, rows_shape: tuple[int, int], dtype: type) -> None:
        room = min(max(_MOST_BYTES // (8 * n_voxels), 1), _MOST_FRAMES)
        self.frames: Array = np.empty((room, n_voxels), dtype)
        self.rows = np.empty((room, *rows_shape))
        self.length = 0
        self.readers: list[QueueReader] = []

    def slot(self, gap: int | None) -> Array:
        """Return the array for the next frame; unless `gap` is None, after a break of so many."""
        full = self.length == len(self.frames)
        if gap is not None or full or not any(reader.is_behind for reader in self.readers):
            for reader in self.readers:
                reader.start_over(gap)
            self.length = 0
        return self.frames[self.length]

    def commit(self, rows: Array) -> None:
        """Queue the frame in the slot."""
        self.rows[self.length] = rows
        self.length += 1


class QueueReader:
    """Feeds `absorber` from a queue, with the rows of `every_design` or else of the first."""

    def __init__(self, queue: FrameQueue, absorber: Absorber, every_design: bool = False) -> None:
        self.absorber = absorber
        self._queue, self._every_design, self._read = queue, every_design, 0
        queue.readers.append(self)

    @property
    def is_behind(self) -> bool:
        """Whether frames are waiting for it."""
        return self._read < self._queue.length

    def catch_up(self) -> None:
        """Absorb the frames that are waiting."""
        if self.is_behind:
            waiting = slice(self._read, self._queue.length)
            rows = self._queue.rows[waiting]
            self.absorber.update(
                self._queue.frames[waiting], rows if self._every_design else rows[:, 0]
            )
            self._read = self._queue.length

    def start_over(self, gap: int | None) -> None:
        """Catch up, since the queue is about to be emptied, and note the break if there is one."""
        self.catch_up()
        self._read = 0
        if gap is not None:
            self.absorber.skip(gap)
