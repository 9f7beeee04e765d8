"""Whether the input was filtered in time."""

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.inference.band import is_filtered
from nipype_rtstats.pipeline.log import RunLog
from nipype_rtstats.pipeline.setup import Head
from nipype_rtstats.pipeline.step import Step, WorkingFrame

_MOST_VOXELS, _MOST_FRAMES, _CHECK_EVERY = 200, 240, 40
FILTERED = "The input was filtered in time"


class CheckFilter(Step):
    """Looks at the spectrum of a few voxels in the first frames, and warns if it has a gap.

    A resumed run starts looking afresh, so there is no state.
    """

    def __init__(self, head: Head, log: RunLog) -> None:
        count = len(head.index)
        self._chosen = np.linspace(0, count - 1, min(count, _MOST_VOXELS)).round().astype(int)
        self._log = log
        self._frames: list[Array] = []
        self._rows: list[Array] = []

    def take(self, frame: WorkingFrame) -> None:
        if frame.values is not None and len(self._frames) < _MOST_FRAMES:
            self._frames.append(frame.values[self._chosen].real)
            self._rows.append(frame.rows[0])
            if len(self._frames) % _CHECK_EVERY == 0:
                self.test()

    def test(self) -> bool:
        """Tell whether the frames so far are filtered."""
        if self._log.has_warned(FILTERED):
            return True
        if not self._frames or not is_filtered(np.array(self._frames), np.array(self._rows)):
            return False
        self._log.warnings.append(
            f"{FILTERED}, so the p-values do not hold. Give unfiltered data; or use rtstats fit "
            "with the default method, which analyses within the band that is left."
        )
        return True
