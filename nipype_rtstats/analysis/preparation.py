"""From a volume as it was received to the values that the estimator takes."""

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.io.nifti import read_on_grid
from nipype_rtstats.io.run import Grid
from nipype_rtstats.kernels.voxels import gather
from nipype_rtstats.preprocess.mask import VoxelScreen, automatic_mask
from nipype_rtstats.preprocess.realign import Realigner
from nipype_rtstats.preprocess.smoothing import Smoother


class Preparation:
    """Screens, realigns, smooths and masks each volume.

    Parameters
    ----------
    first
        The first kept volume.
    index
        The analysed voxels of a run that is resumed.

    Attributes
    ----------
    reference
        What the run is realigned to, and the mask is found in.
    index
        The analysed voxels, as positions in a flat volume whose first axis is fastest.
    aligned, smoothed
        The last volume's flat magnitude after each of those steps.
    lost
        Whether the last volume could not be realigned.
    """

    def __init__(
        self, settings: Settings, grid: Grid, first: Array, threads: int, index: Array | None = None
    ) -> None:
        self.first = np.array(first, order="F")
        if settings.reference:
            self.reference = read_on_grid(settings.reference, grid)
        else:
            self.reference = np.abs(self.first) if first.dtype.kind == "c" else self.first
        self.index = _choose_mask(settings.mask, self.reference, grid) if index is None else index
        self.screen = VoxelScreen(_channels(first), threads)
        self.realigner = (
            Realigner(self.reference, grid.affine, threads) if settings.realign else None
        )
        self._resliced = np.empty_like(self.screen.held)
        self._smoothers = [
            Smoother(grid.shape, grid.voxel_size, settings.fwhm, threads)
            for _ in (self.screen.held if settings.fwhm else ())
        ]
        self.lost = False

    def arrays(self) -> dict[str, Array]:
        """Return the arrays that change, themselves."""
        motion = {"motion": self.realigner.motion} if self.realigner else {}
        return {"held": self.screen.held, "flags": self.screen.flags, **motion}

    def __call__(self, volume: Array, out: Array) -> None:
        """Write the values of the analysed voxels to `out`."""
        channels = list(self.screen(_channels(volume)))
        if realigner := self.realigner:
            self.lost = not realigner.estimate(_magnitude(channels))
            channels = list(map(realigner.reslice, channels, self._resliced))
            realigner.flag_out_of_view(self.screen.flags)
        self.aligned = self.smoothed = _magnitude(channels)
        if self._smoothers:
            channels = [smooth(c) for smooth, c in zip(self._smoothers, channels, strict=True)]
            self.smoothed = _magnitude(channels)
        for flat, target in zip(
            channels, (out.real, out.imag) if channels[1:] else (out,), strict=True
        ):
            gather(flat, self.index, target)


def _choose_mask(choice: str, reference: Array, grid: Grid) -> Array:
    if choice == "all":
        return np.arange(reference.size)
    if choice == "auto":
        mask = automatic_mask(reference)
        problem = "The first kept volume is empty, so no mask can be found in it. Use --discard"
    else:
        mask = np.nan_to_num(read_on_grid(choice, grid)) != 0
        problem = f"The mask {choice} is empty. Give another"
    if not mask.any():
        raise InputError(f"{problem}, or --mask all.")
    return np.flatnonzero(mask.ravel(order="F"))


def _channels(volume: Array) -> Array:
    """Flatten a volume to one row, or to its real and its imaginary row."""
    flat = volume.ravel(order="F")
    return np.array([flat.real, flat.imag]) if flat.dtype.kind == "c" else flat[None]


def _magnitude(channels: list[Array]) -> Array:
    return np.hypot(*channels) if channels[1:] else channels[0]
