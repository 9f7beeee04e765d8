"""Data that were filtered in time: telling so, and analysing what is left of them.

No autoregressive model fits a spectrum that falls to nothing. `frames` is (frames, voxels).
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from nipype_rtstats._types import Array
from nipype_rtstats.inference.responses import detrend

_EMPTY = 0.02  # of the noise's variance; the steepest real spectrum stays well above
_LEAST_EMPTY_SHARE = 0.1  # of the frequencies
_IN_BAND = 0.1  # of the band's level
_LEAST_DOF = 20


def _noise_levels(frames: Array, rows: Array) -> Array:
    """Return each voxel's residual standard deviation; infinity where it has no noise."""
    levels = detrend(frames, rows).std(axis=0)
    return np.where(levels > 1e-9 * np.abs(frames).max(axis=0), levels, np.inf)


def is_filtered(frames: Array, rows: Array) -> bool:
    """Tell whether part of the pooled spectrum is all but empty.

    The spectrum is of the frames themselves, since a fit would leak the design into the gap.
    """
    levels = _noise_levels(frames, rows)
    if len(frames) - rows.shape[1] < _LEAST_DOF or np.isinf(levels).all():
        return False
    taper = np.hanning(len(frames) + 2)[1:-1, None]
    level = detrend(frames, np.vander(np.linspace(-1, 1, len(frames)), 2))
    power = np.abs(fft.rfft(taper * level / levels, axis=0)) ** 2 / np.square(taper).sum()
    pooled = ndimage.uniform_filter1d(power[2:, np.isfinite(levels)].mean(axis=1), 3)
    return bool(np.mean(pooled < _EMPTY) >= _LEAST_EMPTY_SHARE)


class Band(NamedTuple):
    """The frequencies that a filter has left.

    Attributes
    ----------
    basis : (components, frames)
        Takes frames to a shorter series with a flat pooled spectrum, which holds just the band.
    low, high
        Its edges, in cycles per frame.
    """

    basis: Array
    low: float
    high: float


def find_band(frames: Array, rows: Array, volumes: Array) -> Band:
    """Keep the cosine components at which the pooled spectrum reaches a tenth of its level."""
    span = np.arange(volumes[0], volumes[-1] + 1)
    filled = np.column_stack([np.interp(span, volumes, unit) for unit in np.eye(len(volumes))])
    cosines = fft.dct(filled, axis=0, norm="ortho")[1:]
    levels = _noise_levels(frames, rows)
    power = np.square(cosines @ detrend(frames, rows) / levels).mean(axis=1)
    width = max(len(span) / 100, 2.0)
    smooth = ndimage.gaussian_filter1d(power, width)
    level = smooth[smooth > smooth.mean()].mean()
    kept = np.flatnonzero(smooth > _IN_BAND * level)
    # Back in time, what is left of each voxel's own spectrum is one for a short filter again.
    basis = fft.idct(cosines[kept] / np.sqrt(smooth[kept, None]), axis=0, norm="ortho")
    low, high = (kept[[0, -1]] + 1) / (2 * len(span))
    return Band(basis, float(low), float(high))
