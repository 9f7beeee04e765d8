"""Running autocovariances."""

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.jit import kernel
from nipype_rtstats.kernels.lanes import WIDTH, load, store


@kernel
def accumulate(start: int, stop: int, sums: Array, series: Array, before: int) -> None:
    """Add the products of `series` (m, voxels) with its own past, at lags 0 to L.

    `sums` (blocks, 2 L + 1, WIDTH) holds those sums, and then the last L values in a ring.
    `before` counts the frames since the last gap.
    """
    lags = sums.shape[1] // 2
    for block in range(start, stop):
        at = block * sums.shape[1] * WIDTH
        ring = at + (lags + 1) * WIDTH
        for frame in range(len(series)):
            value = load(series, frame * series.shape[1] + block * WIDTH)
            store(sums, at, load(sums, at) + value * value)
            slot = newest = (before + frame) % lags
            for lag in range(1, min(before + frame, lags) + 1):
                slot = (slot if slot else lags) - 1
                earlier = load(sums, ring + slot * WIDTH)
                store(sums, at + lag * WIDTH, load(sums, at + lag * WIDTH) + value * earlier)
            store(sums, ring + newest * WIDTH, value)
