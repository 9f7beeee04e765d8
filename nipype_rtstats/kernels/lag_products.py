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


@kernel
def accumulate_pairs(series: Array, pairs: Array, sums: Array) -> None:
    """Add the products of `series` (m, voxels) at each of `pairs` (2, count) to `sums`."""
    for frame in range(len(series)):
        for i in range(len(sums)):
            sums[i] += series[frame, pairs[0, i]] * series[frame, pairs[1, i]]


@kernel
def accumulate_rows(rows: Array, before: int, ring: Array, sums: Array) -> None:
    """Add each row's outer products with itself and the earlier rows to `sums` (L + 1, p, p).

    `ring` (L + 1, p) holds those rows, of which there have been `before`.
    """
    size, p = ring.shape
    for frame in range(len(rows)):
        newest = (before + frame) % size
        for i in range(p):
            ring[newest, i] = rows[frame, i]
        for lag in range(size):
            earlier = (newest + size - lag) % size
            for i in range(p):
                value = rows[frame, i]
                for j in range(p):
                    sums[lag, i, j] += value * ring[earlier, j]
