"""From a volume as it was received to the values that the estimator takes."""

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.io.nifti import read_on_grid
from nipype_rtstats.io.run import Grid
from nipype_rtstats.kernels.voxels import gather
from nipype_rtstats.preprocess.mask import VoxelScreen, automatic_mask
from nipype_rtstats.preprocess.smoothing import Smoother


def choose_mask(choice: str, first: Array, grid: Grid) -> Array:
    """Return the voxels that ``--mask`` stands for, given the first kept volume."""
    if choice == "all":
        return np.ones(grid.shape, bool)
    if choice == "auto":
        mask = automatic_mask(first)
        problem = "The first kept volume is empty, so no mask can be found in it. Use --discard"
    else:
        mask = np.nan_to_num(read_on_grid(choice, grid)) != 0
        problem = f"The mask {choice} is empty. Give another"
    if not mask.any():
        raise InputError(f"{problem}, or --mask all.")
    return mask


class Preparation:
    """Screens, smooths and masks each volume.

    Attributes
    ----------
    reference
        The first kept volume.
    index
        The analysed voxels, as positions in a flat volume whose first axis is fastest.
    """

    def __init__(self, settings: Settings, grid: Grid, first: Array, threads: int) -> None:
        paired = first.dtype.kind == "c"
        self.reference = np.array(np.abs(first) if paired else first, order="F")
        self.index = np.flatnonzero(choose_mask(settings.mask, self.reference, grid).ravel("F"))
        self.screen = VoxelScreen(_channels(first), threads)
        self._smooth = (
            Smoother(grid.shape, grid.voxel_size, settings.fwhm, threads) if settings.fwhm else None
        )

    def __call__(self, volume: Array, out: Array) -> None:
        """Write the values of the analysed voxels to `out`."""
        targets = (out.real, out.imag) if out.dtype.kind == "c" else (out,)
        for flat, target in zip(self.screen(_channels(volume)), targets, strict=True):
            gather(self._smooth(flat) if self._smooth else flat, self.index, target)


def _channels(volume: Array) -> Array:
    """Flatten a volume to one row, or to its real and its imaginary row."""
    flat = volume.ravel(order="F")
    return np.array([flat.real, flat.imag]) if flat.dtype.kind == "c" else flat[None]
