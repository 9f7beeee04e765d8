"""What all estimators have in common."""

from collections.abc import Mapping
from typing import Protocol

from numpy.typing import ArrayLike

from nipype_rtstats._types import Array
from nipype_rtstats.estimators.running.sums import RunningSums
from nipype_rtstats.estimators.state import check_header, state_header
from nipype_rtstats.estimators.statistic import Statistic


class Estimator(Protocol):
    """A model fitted to every voxel, with work and memory per frame that never grow."""

    @property
    def n_frames(self) -> int:
        """Frames absorbed."""

    def update(self, frames: ArrayLike, rows: ArrayLike) -> None:
        """Absorb consecutive frames (m, voxels) with their design rows (m, p), or one of each."""

    def skip(self, count: int = 1) -> None:
        """Note that `count` frames are left out before the next one."""

    def test(self, contrast: ArrayLike) -> Statistic | None:
        """Test weights (p,) or (rows, p) against zero. None until the frames so far allow it."""

    def state(self) -> dict[str, Array]:
        """Copy the fit into plain arrays, such as `numpy.savez` stores."""

    def restore(self, state: Mapping[str, Array]) -> None:
        """Return to a `state` of an estimator that was made with the same arguments."""


class SumsReader:
    """An estimator whose whole state is one set of running sums; subclasses add `test`."""

    def __init__(self, sums: RunningSums) -> None:
        self._sums = sums

    @property
    def n_frames(self) -> int:
        """Frames absorbed."""
        return self._sums.n_frames

    def update(self, frames: ArrayLike, rows: ArrayLike) -> None:
        """Absorb consecutive frames (m, voxels) with their design rows (m, p), or one of each."""
        self._sums.update(frames, rows)

    def skip(self, count: int = 1) -> None:
        """Note that `count` frames are left out before the next one."""
        self._sums.skip(count)

    def state(self) -> dict[str, Array]:
        """Copy the fit into plain arrays, such as `numpy.savez` stores."""
        return {**state_header(self), **self._sums.state()}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Return to a `state` of an estimator that was made with the same arguments."""
        check_header(self, state)
        self._sums.restore(state)
