"""Running measures of image quality."""

import math

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.lanes import WIDTH, blocks
from nipype_rtstats.kernels.memory import aligned_zeros
from nipype_rtstats.kernels.voxels import track

_HISTORY, _LEAST_HISTORY = 100, 5  # frames behind the usual DVARS


class Quality:
    """Follows DVARS and the temporal signal-to-noise ratio of the voxels at `index`."""

    def __init__(self, index: Array) -> None:
        self._index = index
        self._moments = aligned_zeros(3, blocks(len(index)) * WIDTH)
        self._count, self._history = np.zeros((), np.int64), np.zeros(_HISTORY)

    def arrays(self) -> dict[str, Array]:
        """Return the arrays that change, themselves."""
        moments = self._moments[:, : len(self._index)]
        return {"moments": moments, "count": self._count, "history": self._history}

    def update(self, volume: Array) -> tuple[float, float, float]:
        """Take a flat volume. Each measure is NaN until there are frames enough.

        Returns
        -------
        dvars
            Root mean square change from the last frame, in percent of the mean intensity.
        usual
            The median of the DVARS values before this one.
        tsnr
            The mean over voxels of `tsnr`.
        """
        self._count += 1
        count, n = int(self._count), len(self._index)
        change, level, quality = track(volume, self._index, count, self._moments)
        if count == 1 or not level > 0:
            return math.nan, math.nan, math.nan
        dvars, earlier = 100 * math.sqrt(change * n) / level, sorted(self._history[: count - 2])
        self._history[(count - 2) % _HISTORY] = dvars
        usual = earlier[len(earlier) // 2] if len(earlier) >= _LEAST_HISTORY else math.nan
        return dvars, usual, quality / n * math.sqrt(count - 1) if count > 3 else math.nan

    def tsnr(self) -> Array:
        """Return each voxel's mean over its standard deviation, drift and activation included."""
        _, mean, squares = self.arrays()["moments"]
        spread = np.sqrt(squares / max(int(self._count) - 1, 1))
        return np.divide(mean, spread, out=np.zeros_like(mean), where=spread > 0)
