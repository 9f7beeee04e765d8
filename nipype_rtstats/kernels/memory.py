"""Allocating for the kernels."""

import math
from functools import cache

import numpy as np

from nipype_rtstats._types import Array


@cache
def _keep_freed_memory() -> None:
    """Have the C library reuse each frame's maps, and not take fresh pages from the system.

    glibc hands large blocks back when they are freed, and faulting them in again can cost more than
    the arithmetic. It stops doing so up to the size of the largest block that it has seen freed,
    which may be 32 MiB at most. Elsewhere this does nothing.
    """
    np.empty(31 * 2**20, np.uint8)


def aligned_empty(*shape: int) -> Array:
    """Allocate float64 on a cache line, so that no vector straddles two lines."""
    _keep_freed_memory()
    size = math.prod(shape)
    spare = np.empty(size + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + size].reshape(shape)


def aligned_zeros(*shape: int) -> Array:
    """Allocate zeros likewise."""
    array = aligned_empty(*shape)
    array.fill(0.0)
    return array


def by_field(blocked: Array, n_voxels: int) -> Array:
    """Copy (blocks, fields, WIDTH) to (fields, voxels)."""
    return blocked.transpose(1, 0, 2).copy().reshape(blocked.shape[1], -1)[:, :n_voxels]


def into_blocks(fields: Array, blocked: Array) -> None:
    """Undo `by_field`."""
    whole = np.pad(fields, ((0, 0), (0, blocked[:, 0].size - fields.shape[1])))
    blocked[...] = whole.reshape(len(fields), len(blocked), -1).transpose(1, 0, 2)
