"""Running measures of image quality."""

import math

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.lanes import WIDTH, blocks
from nipype_rtstats.kernels.memory import aligned_zeros
from nipype_rtstats.kernels.voxels import track

_HISTORY, _LEAST_HISTORY = 100, 5  # frames behind the usual DVARS
_LEAST_VOXELS = 20  # whose changes tell what is usual, while the frames are fewer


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
            The median of the DVARS values before this one; while those are few, a bound on it.
        tsnr
            The mean over voxels of `tsnr`.
        """
        self._count += 1
        count, n = int(self._count), len(self._index)
        early = 1 < count < _LEAST_HISTORY + 2
        noise = self._noise_of_change(volume) if early else math.nan
        change, level, quality = track(volume, self._index, count, self._moments)
        if count == 1 or not level > 0:
            return math.nan, math.nan, math.nan
        dvars, earlier = 100 * math.sqrt(change * n) / level, sorted(self._history[: count - 2])
        self._history[(count - 2) % _HISTORY] = dvars
        if early:
            # Few values, or few voxels, make a rough guide, which must err towards no spike.
            guides = [2 * 100 * noise * n / level, *earlier[len(earlier) // 2 :][:1]]
            usual = min(guides) * (1 + 3 / math.sqrt(n)) if noise > 0 else math.nan
        else:
            usual = earlier[len(earlier) // 2]
        return dvars, usual, quality / n * math.sqrt(count - 1) if count > 3 else math.nan

    def _noise_of_change(self, volume: Array) -> float:
        """Return the spread of most voxels' change, less any change of the whole image's scale.

        A spike is in a part of the image, or scales all of it, so it leaves this as it was.
        """
        new, old = volume[self._index], self._moments[0, : len(self._index)]
        known = old != 0
        if np.count_nonzero(known) < _LEAST_VOXELS:
            return math.nan
        new, old = new[known], old[known]
        return 1.4826 * float(np.median(np.abs(new - np.median(new / old) * old)))

    def tsnr(self) -> Array:
        """Return each voxel's mean over its standard deviation, drift and activation included."""
        _, mean, squares = self.arrays()["moments"]
        spread = np.sqrt(squares / max(int(self._count) - 1, 1))
        return np.divide(mean, spread, out=np.zeros_like(mean), where=spread > 0)
