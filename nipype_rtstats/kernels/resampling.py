"""Cubic B-spline sampling of a volume that has moved rigidly.

Volumes are flat, with the first axis fastest. `matrix` (3, 4) takes a voxel of the reference to
its place in the moved volume. Spline coefficients are padded by `MARGIN` voxels on every side, and
by `WIDTH` elements before and after.
"""

from typing import Any

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.jit import inline, kernel
from nipype_rtstats.kernels.lanes import (
    WIDTH,
    absolute,
    floor,
    load,
    maximum,
    minimum,
    prefetch,
    splat,
    store,
    where,
)
from nipype_rtstats.kernels.smoothing import mirror
from nipype_rtstats.kernels.voxels import OUT_OF_VIEW

MARGIN = 2
_Shape = tuple[int, int, int]


def padded_size(shape: _Shape) -> int:
    """Count the elements of a volume's padded coefficients."""
    return int(np.prod(np.add(shape, 2 * MARGIN))) + 2 * WIDTH


@kernel
def pad(start: int, stop: int, volume: Array, shape: _Shape, padded: Array) -> None:
    """Fill the padded planes from `start` to `stop`, mirroring the volume at its edges."""
    nx, ny, nz = shape
    wide, deep = nx + 2 * MARGIN, ny + 2 * MARGIN
    for z in range(start, stop):
        for y in range(deep):
            row = volume[(mirror(z - MARGIN, nz) * ny + mirror(y - MARGIN, ny)) * nx :]
            target = padded[WIDTH + (z * deep + y) * wide + MARGIN :]
            for x in range(nx):
                target[x] = row[x]
            for x in range(MARGIN):
                padded[WIDTH + (z * deep + y) * wide + x] = row[mirror(x - MARGIN, nx)]
                target[nx + x] = row[mirror(nx + x, nx)]


@inline
def _axis(position: Any, size: int) -> Any:
    """Return the first of the four padded coefficients along an axis, and their weights."""
    inside = minimum(maximum(position, -0.5), size - 0.5)
    cell = floor(inside)
    t = inside - cell
    s = 1.0 - t
    inner, outer = t * t * (0.5 * t - 1.0) + 2.0 / 3.0, s * s * (0.5 * s - 1.0) + 2.0 / 3.0
    return cell + (MARGIN - 1), (s * s * s * (1.0 / 6.0), inner, outer, t * t * t * (1.0 / 6.0))


@inline
def _sample(padded: Array, shape: _Shape, x: Any, y: Any, z: Any, lane: Any, starts: Array) -> Any:
    """Interpolate at the places of `WIDTH` voxels of one row.

    Heads turn so little that most of those fall into consecutive cells, and share vector loads.
    """
    wide, deep = shape[0] + 2 * MARGIN, shape[1] + 2 * MARGIN
    (i, wx), (j, wy), (k, wz) = _axis(x, shape[0]), _axis(y, shape[1]), _axis(z, shape[2])
    start = (k * deep + j) * wide + i - lane + WIDTH
    store(starts, 0, start)
    result = splat(0.0)
    for first in range(WIDTH):
        if first and starts[first] == starts[first - 1]:
            continue
        total = splat(0.0)
        for c in range(4):
            plane = splat(0.0)
            for b in range(4):
                at = int(starts[first]) + (c * deep + b) * wide
                row = wx[0] * load(padded, at) + wx[1] * load(padded, at + 1)
                plane += wy[b] * (row + wx[2] * load(padded, at + 2) + wx[3] * load(padded, at + 3))
            total += wz[c] * plane
        result = where(absolute(start - starts[first]) < 0.5, total, result)
    return result


@inline
def _place(matrix: Array, x: Any, y: int, z: int) -> Any:
    return (
        matrix[0, 0] * x + (matrix[0, 1] * y + matrix[0, 2] * z + matrix[0, 3]),
        matrix[1, 0] * x + (matrix[1, 1] * y + matrix[1, 2] * z + matrix[1, 3]),
        matrix[2, 0] * x + (matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3]),
    )


@kernel
def reslice(start: int, stop: int, padded: Array, shape: _Shape, matrix: Array, out: Array) -> None:
    """Write the planes from `start` to `stop`. Beyond the field of view, its edge is repeated."""
    nx, ny, _ = shape
    lane, scratch = load(np.arange(float(WIDTH)), 0), np.empty(WIDTH)
    for z in range(start, stop):
        for y in range(ny):
            for first in range(0, nx, WIDTH):
                x = max(min(first, nx - WIDTH), 0)  # the last vector overlaps the one before
                px, py, pz = _place(matrix, lane + x, y, z)
                value = _sample(padded, shape, px, py, pz, lane, scratch)
                if nx >= WIDTH:
                    store(out, (z * ny + y) * nx + x, value)
                else:
                    store(scratch, 0, value)
                    for i in range(nx):
                        out[(z * ny + y) * nx + i] = scratch[i]


@inline
def _beyond(matrix: Array, shape: _Shape, x: int, y: int, z: int) -> bool:
    px, py, pz = _place(matrix, x, y, z)
    nx, ny, nz = shape
    return abs(2 * px + 1 - nx) > nx or abs(2 * py + 1 - ny) > ny or abs(2 * pz + 1 - nz) > nz


@kernel
def flag_out_of_view(shape: _Shape, matrix: Array, flags: Array) -> None:
    """Flag the voxels whose centre has left the field of view."""
    nx, ny, nz = shape
    for z in range(nz):
        for y in range(ny):
            for x, step in (0, 1), (nx - 1, -1):
                while 0 <= x < nx and _beyond(matrix, shape, x, y, z):
                    flags[(z * ny + y) * nx + x] |= OUT_OF_VIEW
                    x += step


@kernel
def normal_equations(
    start: int,
    stop: int,
    padded: Array,
    shape: _Shape,
    matrix: Array,
    places: Array,
    model: Array,
    fade: Array,
    out: Array,
) -> None:
    """Sum the products that regress the moved volume on the reference and its derivatives.

    Parameters
    ----------
    start, stop
        Batches of samples. Each has its own sums, so the total does not depend on the threads.
    places : (batches, samples, 3)
        The first voxel of each sample, which is `WIDTH` voxels of a row.
    model : (batches, samples, 8, WIDTH)
        Six derivatives and the reference, then the weight.
    fade : (3,)
        One on the axes along which samples fade out towards the edge of the field of view.
    out : (batches, 7, 8)
        Receives the lower triangle of the normal matrix, and the right side in the last column.
    """
    lane, scratch = load(np.arange(float(WIDTH)), 0), np.empty(WIDTH)
    totals = np.empty((7, 8, WIDTH))
    for batch in range(start, stop):
        totals[:] = 0.0
        for sample in range(places.shape[1]):
            at = (batch * places.shape[1] + sample) * 8 * WIDTH
            x, y, z = places[batch, sample, 0], places[batch, sample, 1], places[batch, sample, 2]
            for row in range(8, 16):
                prefetch(model, at + row * WIDTH)
            place = _place(matrix, lane + x, y, z)
            moved = _sample(padded, shape, place[0], place[1], place[2], lane, scratch)
            weight = load(model, at + 7 * WIDTH)
            for axis in range(3):
                room = minimum(place[axis], shape[axis] - 1.0 - place[axis])
                weight *= minimum(maximum(room, 1.0 - fade[axis]), 1.0)
            for i in range(7):
                weighted = weight * load(model, at + i * WIDTH)
                for j in range(i + 1):
                    cell = (i * 8 + j) * WIDTH
                    store(totals, cell, load(totals, cell) + weighted * load(model, at + j * WIDTH))
                cell = (i * 8 + 7) * WIDTH
                store(totals, cell, load(totals, cell) + weighted * moved)
        for i in range(7):
            for j in range(8):
                out[batch, i, j] = totals[i, j].sum()
