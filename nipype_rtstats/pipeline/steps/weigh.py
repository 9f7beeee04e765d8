"""Letting noisy frames count for less."""

from collections.abc import Mapping

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.estimators.state import copy_arrays, restore_arrays
from nipype_rtstats.pipeline.setup import Head
from nipype_rtstats.pipeline.step import Step, WorkingFrame, magnitude
from nipype_rtstats.preprocess.frame_weights import FrameWeigher

# Between frames whose weights differ by more than this factor, the series is broken.
_ABRUPT = 1.5


class WeighFrame(Step):
    """Gives each frame its weight.

    A frame that is scaled down among others that are not makes a notch in every regressor, which
    an autoregressive model would take for information. So such a frame stands alone.
    """

    def __init__(self, head: Head) -> None:
        self._weigher = FrameWeigher(len(head.index))
        self._voxels = head.index[self._weigher.chosen]
        self._last = np.array(1.0)

    def take(self, frame: WorkingFrame) -> None:
        if frame.censored:
            frame.weight = 0.0
            return
        frame.weight = self._weigher.weigh(magnitude(frame.channels)[self._voxels])
        frame.breaks = not 1 / _ABRUPT <= frame.weight / self._last <= _ABRUPT
        self._last[...] = frame.weight

    def state(self) -> dict[str, Array]:
        return copy_arrays(self._weigher.arrays() | {"last": self._last})

    def restore(self, state: Mapping[str, Array]) -> None:
        restore_arrays(self._weigher.arrays() | {"last": self._last}, state)
