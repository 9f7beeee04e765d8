"""Gaussian smoothness in time (Friston et al. 1994), and Gaussian smoothing of a stream."""

import numpy as np

from nipype_rtstats._types import Array

_LARGEST_R1 = 0.9975  # a kernel of ten samples


def kernel_width(r1: Array | float) -> Array:
    """Return the sigma of the Gaussian kernel that gives white noise the lag-one correlation r1.

    Unlike Eq. 12 with first differences, this is right on a grid.
    """
    r1 = np.clip(r1, 0.0, _LARGEST_R1)
    with np.errstate(divide="ignore"):
        return np.sqrt(-0.25 / np.log(r1))


def gaussian_dof(n_frames: int, autocorrelation: Array, sigma: Array | float) -> Array:
    """Return Eq. 9's effective degrees of freedom, summed over lags instead of frequencies.

    `autocorrelation` is the reference's, from lag 1 on. `sigma` is the noise's, in frames.
    """
    lags = np.arange(1, len(autocorrelation) + 1)
    noise = np.exp(-((lags / (2 * np.maximum(sigma, 1e-3)[..., None])) ** 2))
    return n_frames / np.maximum(1 + 2 * noise @ autocorrelation, 1e-3)


class TemporalSmoother:
    """Convolves a series with `taps`. Output starts once a whole window has no gap in it."""

    def __init__(self, taps: Array, width: int) -> None:
        self._taps = taps
        self.window, self.filled = np.zeros((len(taps), width)), np.zeros((), np.int64)

    def push(self, values: Array) -> Array | None:
        """Take the next values; return those at the window's centre, smoothed."""
        slot = self.filled % len(self._taps)
        self.window[slot] = values
        self.filled += 1
        if self.filled < len(self._taps):
            return None
        return np.roll(self._taps, slot + 1) @ self.window
