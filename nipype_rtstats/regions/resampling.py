"""Carrying images and labels from one grid to another."""

from itertools import product

import numpy as np
from scipy import ndimage

from nipype_rtstats._types import Array
from nipype_rtstats.io.run import Grid

_LEAST_IN_VIEW = 0.25  # of a label that is smaller than a voxel, for it to get one


def carry(values: Array, grid: Grid, matrix: Array, onto: Grid, *, labels: bool) -> Array:
    """Resample from `grid` to `onto`; `matrix` takes the former's millimetres to the latter's.

    An image is interpolated linearly, and is zero out of view. `labels` are never mixed, and each
    keeps its volume as nearly as the new voxels allow.
    """
    to_source = np.linalg.solve(matrix @ grid.affine, onto.affine)
    if labels:
        return _carry_labels(values, to_source, onto.shape)
    moved = ndimage.affine_transform(
        values, to_source, output_shape=onto.shape, output=float, order=1, mode="nearest"
    )
    return np.where(in_view(grid, matrix, onto), moved, 0.0)


def in_view(grid: Grid, matrix: Array, onto: Grid) -> Array:
    """Tell which voxels of `onto` have their centre in the field of view of `grid`."""
    to_source = np.linalg.solve(matrix @ grid.affine, onto.affine)
    x, y, z = np.indices(onto.shape, sparse=True)
    seen = np.ones(onto.shape, bool)
    for row, size in zip(to_source[:3], grid.shape, strict=True):
        seen &= np.abs(row[0] * x + row[1] * y + (row[2] * z + row[3] - (size - 1) / 2)) <= size / 2
    return seen


def _carry_labels(values: Array, to_source: Array, shape: tuple[int, int, int]) -> Array:
    """Give each label the voxels that it covers most; a disputed one goes to the larger share."""
    names = np.unique(values[values != 0])
    numbers = np.where(values != 0, np.searchsorted(names, values) + 1, 0)
    carried, claimed = np.zeros(shape, values.dtype), np.zeros(shape, bool)
    largest, total = np.zeros(shape), np.zeros(shape)
    for number, box in enumerate(ndimage.find_objects(numbers), 1):
        inside = numbers[box] == number
        where, share = _coverage(inside, np.array([part.start for part in box]), to_source, shape)
        volume = np.count_nonzero(inside) / abs(np.linalg.det(to_source))
        if share.sum() < _LEAST_IN_VIEW * min(volume, 1):
            continue
        best = np.argsort(-share, axis=None, kind="stable")[: max(round(share.sum()), 1)]
        claimed[where][np.unravel_index(best, share.shape)] = True
        carried[where][share > largest[where]] = names[number - 1]
        largest[where] = np.maximum(largest[where], share)
        total[where] += share
    carried[~claimed & (total < 0.501)] = 0
    return carried


def _coverage(
    inside: Array, corner: Array, to_source: Array, shape: tuple[int, int, int]
) -> tuple[tuple[slice, ...], Array]:
    """Return a box of the new grid, and the share of each of its voxels that a label covers."""
    # A new voxel that spans several old ones averages them: a box of width w has variance w²/12.
    widths = np.linalg.norm(to_source[:3, :3], axis=1)
    sigma = np.sqrt(np.maximum(widths**2 - 1, 0) / 12)
    margin = int(4 * sigma.max()) + 1
    blurred = ndimage.gaussian_filter(np.pad(inside, margin).astype(np.float32), sigma)
    to_box = to_source.copy()
    to_box[:3, 3] -= corner - margin
    corners = np.array(list(product(*((0, size - 1) for size in blurred.shape), (1,)))).T
    reached = np.linalg.solve(to_box, corners)[:3]
    low = np.clip(np.floor(reached.min(axis=1)), 0, np.subtract(shape, 1)).astype(int)
    high = np.clip(np.ceil(reached.max(axis=1)) + 1, low + 1, shape).astype(int)
    to_box[:3, 3] += to_box[:3, :3] @ low
    share = ndimage.affine_transform(blurred, to_box, output_shape=tuple(high - low), order=1)
    return tuple(map(slice, low, high)), share
