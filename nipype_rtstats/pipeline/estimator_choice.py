"""Putting the method's estimator inside those that allow for slice timing, air and a window."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.estimators import Estimator, SliceWise, Windowed
from nipype_rtstats.pipeline.setup import Head, Setup
from nipype_rtstats.preprocess.mask import automatic_mask

_MOST_WINDOW_VALUES = 2**30
_LEAST_PART, _LEAST_SHARE = 100, 0.03  # of the voxels, for head and air to be pooled apart


@dataclass(frozen=True, eq=False)
class VoxelParts:
    """For each analysed voxel, which design it takes, and whether it is pooled as air."""

    designs: Array
    air: Array
    are_split: bool

    @classmethod
    def find(cls, setup: Setup, head: Head) -> "VoxelParts":
        """Sort the voxels. Air's noise is white, and would pull the head's towards that."""
        designs, air = np.zeros(len(head.index), int), np.zeros(len(head.index), bool)
        slice_designs, info = setup.model.slice_designs, setup.info
        if slice_designs is not None:
            slices = np.unravel_index(head.index, info.grid.shape, "F")[info.slice_axis]
            designs = slice_designs[slices]
        if setup.settings.detector.pools_noise() and setup.settings.mask != "auto":
            outside = ~automatic_mask(head.reference).ravel(order="F")[head.index]
            if (
                min(outside.sum(), (~outside).sum()) >= _LEAST_PART
                and outside.mean() > _LEAST_SHARE
            ):
                air = outside
        return cls(designs, air, slice_designs is not None or bool(air.any()))

    def estimator(self, make: Callable[[int], Estimator]) -> Estimator:
        """Make one estimator for all voxels, of as many as there are parts."""
        if self.are_split:
            return SliceWise(make, self.designs, kinds=self.air)
        return make(len(self.designs))


def check_window(window: int, n_voxels: int) -> None:
    """Refuse a window whose frames would not fit in memory."""
    if window * n_voxels > _MOST_WINDOW_VALUES:
        raise InputError(f"A window of {window} frames would take over 8 GiB. Shorten it.")


def make_estimator(setup: Setup, parts: VoxelParts) -> Estimator:
    """Make the estimator that the settings ask for."""
    model, window = setup.model, setup.settings.window
    make = partial(parts.estimator, partial(model.estimator, threads=setup.threads))
    if not window:
        return make()
    check_window(window, len(parts.designs))
    first, order = len(model.measured_columns), model.resolved.get("drift_order", -1)
    return Windowed(make, window, polynomial=range(first, first + order + 1))
