"""Separable convolution of a volume, with mirrored edges."""

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.jit import inline, kernel
from nipype_rtstats.kernels.lanes import WIDTH, load, store

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


def gaussian_taps(sigma: float) -> Array:
    """Sample a Gaussian of unit sum out to four `sigma`, in samples."""
    radius = int(4 * sigma + 0.5)
    if radius == 0:
        return np.ones(1)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return taps / taps.sum()


@inline
def mirror(index: int, size: int) -> int:
    """Fold an index that lies beyond an axis back into it."""
    index %= 2 * size
    return index if index < size else 2 * size - 1 - index


@inline
def _blend(source: Array, offsets: Array, taps: Array, target: Array, at: int, count: int) -> None:
    """Set `count` elements of `target` from `at` on to a weighted sum of stretches of `source`."""
    if count < WIDTH:
        for i in range(count):
            plain = 0.0
            for tap in range(len(taps)):
                plain += taps[tap] * source[offsets[tap] + i]
            target[at + i] = plain
        return
    for first in range(0, count, WIDTH):
        i = min(first, count - WIDTH)  # the last vector overlaps the one before
        total = taps[0] * load(source, offsets[0] + i)
        for tap in range(1, len(taps)):
            total += taps[tap] * load(source, offsets[tap] + i)
        store(target, at + i, total)


@kernel
def convolve(
    start: int,
    stop: int,
    volume: Array,
    shape: tuple[int, int, int],
    taps: tuple[Array, Array, Array],
    out: Array,
) -> None:
    """Convolve the planes from `start` to `stop` of a flat volume whose first axis is fastest."""
    nx, ny, nz = shape
    along_x, along_y, along_z = taps
    margin = len(along_x) // 2
    plane, line = np.empty(nx * ny), np.empty(nx + 2 * margin)
    x_offsets = np.arange(len(along_x))
    y_offsets = np.empty((ny, len(along_y)), np.int64)
    z_offsets = np.empty(len(along_z), np.int64)
    left, right = np.empty(margin, np.int64), np.empty(margin, np.int64)
    for y in range(ny):
        for tap in range(len(along_y)):
            y_offsets[y, tap] = mirror(y + tap - len(along_y) // 2, ny) * nx
    for i in range(margin):
        left[i], right[i] = margin + mirror(i - margin, nx), margin + mirror(nx + i, nx)

    for z in range(start, stop):
        for tap in range(len(along_z)):
            z_offsets[tap] = mirror(z + tap - len(along_z) // 2, nz) * nx * ny
        _blend(volume, z_offsets, along_z, plane, 0, nx * ny)
        for y in range(ny):
            _blend(plane, y_offsets[y], along_y, line, margin, nx)
            for i in range(margin):
                line[i], line[margin + nx + i] = line[left[i]], line[right[i]]
            _blend(line, x_offsets, along_x, out, (z * ny + y) * nx, nx)
