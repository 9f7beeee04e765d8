"""Gaussian smoothing in space."""

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.smoothing import FWHM_PER_SIGMA, convolve, gaussian_taps
from nipype_rtstats.kernels.threads import run_split


class Smoother:
    """Smooths flat volumes (first axis fastest) by `fwhm` mm, mirroring them at their edges."""

    def __init__(
        self, shape: tuple[int, int, int], voxel_size: Array, fwhm: float, threads: int = 1
    ) -> None:
        self._shape, self._threads = tuple(int(n) for n in shape), threads
        self.taps = tuple(
            gaussian_taps(fwhm / FWHM_PER_SIGMA / size if n > 1 else 0.0)
            for n, size in zip(shape, voxel_size, strict=True)
        )
        self._out = np.empty(int(np.prod(shape)))

    def __call__(self, volume: Array) -> Array:
        """Return the smoothed float64 volume, in a buffer that the next call reuses."""
        nx, ny, nz = self._shape
        arguments = (volume, self._shape, self.taps, self._out)
        run_split(convolve, nz, self._threads, *arguments, grain=1 + 50_000 // (nx * ny))
        return self._out
