"""Feeding the estimator."""

from collections.abc import Mapping

from nipype_rtstats._types import Array
from nipype_rtstats.estimators import Estimator
from nipype_rtstats.kernels.voxels import gather
from nipype_rtstats.pipeline.estimator_choice import VoxelParts, make_estimator
from nipype_rtstats.pipeline.log import RunLog
from nipype_rtstats.pipeline.queue import FrameQueue, QueueReader
from nipype_rtstats.pipeline.setup import Head, Setup
from nipype_rtstats.pipeline.step import Delivery, Step, WorkingFrame, channels_of


class Estimate(Step):
    """Puts each frame that is not censored into the fit, by way of a queue.

    Attributes
    ----------
    parts
        Which voxels share an estimator.
    queue
        Later steps may read the frames from it too.
    """

    def __init__(self, setup: Setup, head: Head, log: RunLog) -> None:
        model = setup.model
        self._index, self._log = head.index, log
        self.parts = VoxelParts.find(setup, head)
        self._estimator = make_estimator(setup, self.parts)
        rows_shape = len(model.designs), len(model.design.names)
        dtype = complex if head.first.dtype.kind == "c" else float
        self.queue = FrameQueue(len(head.index), rows_shape, dtype)
        self._reader = QueueReader(self.queue, self._estimator, self.parts.are_split)

    def take(self, frame: WorkingFrame) -> None:
        if frame.censored:
            return
        frame.values = slot = self.queue.slot(frame.break_before)
        for channel, target in zip(frame.channels, channels_of(frame.values), strict=True):
            gather(channel, self._index, target)
        if frame.scale != 1:
            frame.values = slot.copy()
            slot *= frame.scale
        self.queue.commit(frame.scale * frame.rows)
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


class KeepFrames(Delivery):
    """Holds every fitted frame in memory, for what a fit does with the whole run."""

    def __init__(self) -> None:
        self.frames: list[Array] = []
        self.rows: list[Array] = []
        self.scales: list[float] = []

    def take(self, frame: WorkingFrame) -> None:
        if frame.values is not None:
            self.frames.append(frame.values.copy())
            self.rows.append(frame.rows)
            self.scales.append(frame.scale)

    def start_over(self) -> None:
        self.frames, self.rows, self.scales = [], [], []
