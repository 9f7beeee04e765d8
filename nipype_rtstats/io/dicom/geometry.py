"""The grid and timing of a volume, from those of its slices."""

import math
from collections.abc import Iterable

import numpy as np

from nipype_rtstats.io.dicom.slice_times import acquisition_time, slice_times
from nipype_rtstats.io.limits import check_volume_shape
from nipype_rtstats.io.run import Grid, RunInfo
from nipype_rtstats.io.stored import Slice, StoredVolume, UnusableFileError

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


def stack(slices: Iterable[Slice], number: int) -> StoredVolume:
    """Make a volume on dcm2niix's axes: along a row, up a column, then along their normal.

    Raises
    ------
    InputError
        If the slices do not lie on one grid.
    """
    ordered = list(slices)
    across, down = np.reshape(ordered[0].orientation, (2, 3))
    normal = np.cross(across, down)
    positions = np.array([image.position for image in ordered])
    order = np.argsort(positions @ normal)
    ordered, positions = [ordered[index] for index in order], positions[order]
    first, count = ordered[0], len(ordered)
    shape = (*first.shape, count)
    check_volume_shape(shape, first.place.path)
    # The stated spacing is often the thickness, or rounded; the positions are what counts.
    step = (positions[-1] - positions[0]) / (count - 1) if count > 1 else normal * first.spacing[2]
    across, down = across * first.spacing[1], down * first.spacing[0]
    affine = np.eye(4)
    affine[:3] = np.column_stack([across, -down, step, positions[0] + down * (shape[1] - 1)])
    astray = np.abs(positions - positions[0] - np.outer(np.arange(count), step)).max()
    if (
        any(image.shape != first.shape for image in ordered)
        or np.ptp([image.orientation for image in ordered], axis=0).max() > 0.02
        or astray > 0.1 * np.linalg.norm(step)
        or not abs(np.linalg.det(affine)) > 1e-9
    ):
        raise UnusableFileError(
            first.place.path,
            "is of a volume whose slices are not parallel, evenly spaced and of one size. "
            "Export every slice of a functional series.",
        )
    times, doubtful = slice_times(ordered, number)
    grid = Grid(shape, LPS_TO_RAS @ affine)
    info = RunInfo(grid, first.tr, slice_times=times, start_time=first.start_time)
    blank = np.array([image.blank for image in ordered])
    if not first.shared and len({image.place.path for image in ordered}) == 1:
        blank = blank.sum(keepdims=True)
    places = tuple(image.place for image in ordered)
    # A first multiband volume can have the stamp of the reference scans before it.
    stamp = (
        math.nan if doubtful or (first.simultaneous and number == 1) else acquisition_time(ordered)
    )
    return StoredVolume(places, first.series, number, info, blank, first.shared, stamp, doubtful)
