"""Feeding the estimator."""

from functools import partial

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.analysis.model import Model
from nipype_rtstats.estimators import Estimator, SliceWise
from nipype_rtstats.io.run import RunInfo

_MOST_WAITING = 16
_MOST_WAITING_BYTES = 32 * 2**20


class Fitting:
    """An estimator behind a queue: frames wait until a map is wanted, and then go in as a block."""

    def __init__(
        self, model: Model, info: RunInfo, index: Array, paired: bool, threads: int
    ) -> None:
        self._sliced = model.slice_designs is not None
        self._estimator: Estimator
        if model.slice_designs is None:
            self._estimator = model.estimator(len(index), threads)
        else:
            slices = np.unravel_index(index, info.grid.shape, "F")[info.slice_axis]
            make = partial(model.estimator, threads=threads)
            self._estimator = SliceWise(make, model.slice_designs[slices])
        room = min(max(_MOST_WAITING_BYTES // (8 * len(index)), 1), _MOST_WAITING)
        self._frames = np.empty((room, len(index)), complex if paired else float)
        self._rows = np.empty((room, len(model.designs), len(model.design.names)))
        self._waiting = 0

    def slot(self) -> Array:
        """Return the array into which the next frame's values go."""
        if self._waiting == len(self._frames):
            self.estimator()
        return self._frames[self._waiting]

    def commit(self, rows: Array, gap: int) -> None:
        """Queue the frame in the slot, which comes after `gap` frames that are left out."""
        if gap:
            values = self._frames[self._waiting]
            self.estimator().skip(gap)
            self._frames[0] = values
        self._rows[self._waiting] = rows
        self._waiting += 1

    def estimator(self) -> Estimator:
        """Return the estimator, once it has absorbed the frames that are waiting."""
        if self._waiting:
            rows = self._rows[: self._waiting]
            self._estimator.update(
                self._frames[: self._waiting], rows if self._sliced else rows[:, 0]
            )
            self._waiting = 0
        return self._estimator

    def replace(self, estimator: Estimator) -> None:
        """Put a fit of the whole run in the place of the running one."""
        self._estimator, self._waiting = estimator, 0
