"""A fit of the most recent frames alone."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.estimators.base import Estimator
from nipype_rtstats.estimators.state import check_header, restore_arrays, state_header
from nipype_rtstats.estimators.statistic import Statistic


class Windowed:
    """Keeps the last `length` frames, and fits them afresh when a test is asked for.

    Taking old frames out of running sums lets rounding errors grow without bound, which a refit
    cannot. Work and memory depend on `length`, and not on the frames so far.

    Parameters
    ----------
    make
        Makes the estimator for a window.
    length
        Frames in the window.
    polynomial
        The regressors that are the powers 0, 1, ... of time. They are counted from the middle of
        the window, since the same span far from zero is badly conditioned.
    """

    def __init__(
        self, make: Callable[[], Estimator], length: int, *, polynomial: Sequence[int] = ()
    ) -> None:
        if length < 2:
            raise InputError(f"A window needs at least 2 frames, not {length}.")
        self._make, self._length, self._polynomial = make, length, list(polynomial)
        self._times, self._counts = np.zeros(length, np.int64), np.zeros(2, np.int64)
        self._frames = self._rows = np.zeros(0)
        self._fit: Estimator | None = None

    @property
    def n_frames(self) -> int:
        """Frames absorbed, those that have left the window counted."""
        return int(self._counts[0])

    def update(self, frames: ArrayLike, rows: ArrayLike) -> None:
        """Absorb consecutive frames (m, voxels) with their design rows, or one of each."""
        data, design = np.asarray(frames), np.asarray(rows, float)
        if data.ndim == 1:
            data, design = data[None], design[None]
        if not self.n_frames:
            self._make().update(data[:1], design[:1])  # the estimator's own checks
            self._frames = np.zeros((self._length, *data.shape[1:]), np.result_type(data, float))
            self._rows = np.zeros((self._length, *design.shape[1:]))
        shapes = (len(data), *self._frames.shape[1:]), (len(data), *self._rows.shape[1:])
        if (data.shape, design.shape) != shapes or not np.isfinite(design).all():
            raise InputError(f"Expected frames and finite rows of the shapes {shapes}.")
        for frame, row in zip(data, design, strict=True):
            slot = self.n_frames % self._length
            self._frames[slot], self._rows[slot], self._times[slot] = frame, row, self._counts[1]
            self._counts += 1
        self._fit = None

    def skip(self, count: int = 1) -> None:
        """Note that `count` frames are left out before the next one."""
        self._counts[1] += count

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Test the frames in the window, which is shorter at the start of the run."""
        if self._fit is None:
            self._fit = self._refit()
        return self._fit.test(contrast)

    def _refit(self) -> Estimator:
        fit = self._make()
        slots = np.arange(max(self.n_frames - self._length, 0), self.n_frames) % self._length
        if not len(slots):
            return fit
        times, rows = self._times[slots], self._rows[slots]
        powers = ((times - times.mean()) / 100.0)[:, None] ** np.arange(len(self._polynomial))
        rows[..., self._polynomial] = powers if rows.ndim == 2 else powers[:, None]
        # Stretches that are unbroken both in time and in the ring go in without being copied.
        breaks = np.flatnonzero((np.diff(times) > 1) | (np.diff(slots) < 0)) + 1
        for first, end in zip([0, *breaks], [*breaks, len(slots)], strict=True):
            if first and (gap := times[first] - times[first - 1] - 1):
                fit.skip(int(gap))
            fit.update(self._frames[slots[first] : slots[end - 1] + 1], rows[first:end])
        return fit

    def state(self) -> dict[str, Array]:
        """Copy the window into plain arrays, such as `numpy.savez` stores."""
        held = {
            "frames": self._frames,
            "rows": self._rows,
            "times": self._times,
            "counts": self._counts,
        }
        inner = {
            f"inner.{name}": np.array(array.shape) for name, array in self._make().state().items()
        }
        return state_header(self) | inner | {name: array.copy() for name, array in held.items()}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Return to a `state` of an estimator that was made with the same arguments."""
        check_header(self, state)
        if any(
            not np.array_equal(state.get(name, -1), shape)
            for name, shape in self.state().items()
            if name.startswith("inner.")
        ):
            raise InputError("The saved state comes from an estimator with other sizes or options.")
        restore_arrays({"times": self._times, "counts": self._counts}, state)
        self._frames, self._rows, self._fit = (
            np.array(state["frames"]),
            np.array(state["rows"]),
            None,
        )
