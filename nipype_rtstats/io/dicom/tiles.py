"""Slices that are tiled into one image, row by row."""

import math

from nipype_rtstats._types import Array
from nipype_rtstats.io.stored import count_blank


def tiles_across(n_slices: int) -> int:
    """How many tiles make a row of the image."""
    return math.ceil(math.sqrt(n_slices))


def tile(image: Array, shape: tuple[int, int], index: int) -> Array:
    """A view of one tile, of so many columns and rows."""
    width, height = shape
    row, column = divmod(index, image.shape[1] // width)
    return image[row * height : (row + 1) * height, column * width : (column + 1) * width]


def untile(image: Array, shape: tuple[int, int, int]) -> Array:
    """Return a copy of the volume in Fortran order, with each column running upwards."""
    width, height, slices = shape
    stack = image.reshape(-1, height, image.shape[1] // width, width)[:, ::-1].transpose(0, 2, 1, 3)
    volume = stack.astype(image.dtype.newbyteorder("="), order="C")
    return volume.reshape(-1, height, width)[:slices].T


def blank_voxels(image: Array, shape: tuple[int, int, int]) -> int:
    """How many of the volume's last stored voxels are zero."""
    width, height, slices = shape
    # The tiles after the last slice are always zero, so they say nothing about completeness.
    full_rows, rest = divmod(slices, image.shape[1] // width)
    blank = 0
    if rest:
        last = image[full_rows * height : (full_rows + 1) * height, : rest * width].ravel()
        blank = count_blank(last)
        if blank < last.size:
            return blank
    if full_rows:
        blank += count_blank(image[: full_rows * height].ravel())
    return blank
