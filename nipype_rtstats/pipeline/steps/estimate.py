"""Feeding the estimator."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.estimators import Estimator, SliceWise, Windowed
from nipype_rtstats.kernels.voxels import gather
from nipype_rtstats.pipeline.log import RunLog
from nipype_rtstats.pipeline.queue import FrameQueue, QueueReader
from nipype_rtstats.pipeline.setup import Head, Setup
from nipype_rtstats.pipeline.step import Step, WorkingFrame, channels_of

_MOST_WINDOW_VALUES = 2**30


class Estimate(Step):
    """Puts each frame that is not censored into the fit, by way of a queue.

    Attributes
    ----------
    queue
        Later steps may read the frames from it too.
    """

    def __init__(self, setup: Setup, head: Head, log: RunLog) -> None:
        model = setup.model
        self._index, self._log = head.index, log
        self._estimator = _make_estimator(setup, head.index)
        rows_shape = len(model.designs), len(model.design.names)
        dtype = complex if head.first.dtype.kind == "c" else float
        self.queue = FrameQueue(len(head.index), rows_shape, dtype)
        self._reader = QueueReader(self.queue, self._estimator, model.slice_designs is not None)

    def take(self, frame: WorkingFrame) -> None:
        if frame.censored:
            return
        frame.values = self.queue.slot(frame.gap)
        for channel, target in zip(frame.channels, channels_of(frame.values), strict=True):
            gather(channel, self._index, target)
        self.queue.commit(frame.rows)
        self._log.fitted(frame)

    @property
    def is_behind(self) -> bool:
        """Whether frames are waiting to be absorbed."""
        return self._reader.is_behind

    def estimator(self) -> Estimator:
        """Return the estimator, once it has absorbed the frames that are waiting."""
        self._reader.catch_up()
        return self._estimator

    def replace(self, estimator: Estimator) -> None:
        """Put a fit of the whole run in the place of the running one."""
        self._reader.catch_up()
        self._estimator = self._reader.absorber = estimator

    def state(self) -> dict[str, Array]:
        return self.estimator().state()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._estimator.restore(state)


class KeepFrames(Step):
    """Holds every fitted frame in memory, for what a fit does with the whole run."""

    def __init__(self) -> None:
        self.frames: list[Array] = []

    def take(self, frame: WorkingFrame) -> None:
        if frame.values is not None:
            self.frames.append(frame.values.copy())


def _make_estimator(setup: Setup, index: Array) -> Estimator:
    """Make the method's estimator, inside those that allow for slice timing and a window."""
    model, window = setup.model, setup.settings.window
    make: Callable[[], Estimator] = partial(model.estimator, len(index), setup.threads)
    if model.slice_designs is not None:
        slices = np.unravel_index(index, setup.info.grid.shape, "F")[setup.info.slice_axis]
        for_slice = partial(model.estimator, threads=setup.threads)
        make = partial(SliceWise, for_slice, model.slice_designs[slices])
    if not window:
        return make()
    if window * len(index) > _MOST_WINDOW_VALUES:
        raise InputError(f"A window of {window} frames would take over 8 GiB. Shorten it.")
    first, order = len(model.measured_columns), model.resolved.get("drift_order", -1)
    return Windowed(make, window, polynomial=range(first, first + order + 1))
