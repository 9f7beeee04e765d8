"""Regions of interest, from masks and label images."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.io.images.reading import read_on_grid, read_volume
from nipype_rtstats.io.run import Grid

MOST_REGIONS = 250


def _flat(path: str, grid: Grid | None) -> Array:
    volume = read_on_grid(path, grid) if grid else read_volume(path)[0]
    return np.nan_to_num(volume).ravel(order="F")


def read_mask(path: str, grid: Grid | None) -> Array:
    """Return the positions of a mask's voxels, as `read_regions` does."""
    index = np.flatnonzero(_flat(path, grid))
    if not len(index):
        raise InputError(f"The mask {path} is empty. Give another, or --mask all.")
    return index


def read_regions(paths: Sequence[str], grid: Grid | None) -> dict[str, Array]:
    """Return each region's voxels, as positions in a flat volume whose first axis is fastest.

    A mask is named after its file, and each label of a label image adds its number to that name.
    Without a `grid`, each file is taken on its own.
    """
    regions = {}
    for path in paths:
        flat = _flat(path, grid)
        labels = np.unique(flat[flat != 0])
        if not len(labels):
            raise InputError(f"The region {path} is empty. Give a mask or a label image.")
        # Scaled integers come back a little off.
        if len(labels) > 1 and np.abs(labels - labels.round()).max() > 0.01:
            raise InputError(f"{path} holds fractions. Threshold it into a mask or a label image.")
        stem = re.sub(r"\.(nii|hdr|img)(\.gz)?$", "", Path(path).name, flags=re.IGNORECASE)
        for label in labels[: MOST_REGIONS + 1]:
            name = f"{stem}_{round(label)}" if len(labels) > 1 else stem
            if name in regions:
                raise InputError(f"Two regions have the name {name!r}. Rename {path}.")
            regions[name] = np.flatnonzero(flat == label)
        if len(regions) > MOST_REGIONS:
            raise InputError(f"With {path} there are over {MOST_REGIONS} regions. Give fewer.")
    return regions
