"""Siemens mosaics: the slices of a volume, tiled into one image."""

import math
import re
import warnings
from dataclasses import dataclass

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.io.dicom.geometry import LPS_TO_RAS
from nipype_rtstats.io.dicom.header import Header
from nipype_rtstats.io.limits import check_volume_shape
from nipype_rtstats.io.run import Grid, RunInfo
from nipype_rtstats.io.stored import UnusableFileError, count_blank

with warnings.catch_warnings():
    # Importing nibabel.nicom warns about its DICOM readers, which are not used here.
    warnings.simplefilter("ignore", UserWarning)
    from nibabel.nicom import csareader


@dataclass(frozen=True)
class Layout:
    """What the mosaics of a series share: geometry, tiles along a side, and echo count."""

    info: RunInfo
    tiles: int
    multi_echo: bool


def layout_signature(header: Header) -> tuple[bytes, ...]:
    """Bytes that differ between files that cannot share a layout, found without parsing."""
    csa = header.csa(0x10)
    # A CSA tag's first value follows its 84-byte heading and a 16-byte item heading.
    start = csa.find(b"NumberOfImagesInMosaic") + 100
    return header.raw("Rows"), header.raw("Columns"), csa[start : start + 8].split(b"\0")[0]


def read_layout(header: Header, name: str) -> Layout:
    """Work out a series' geometry and timing from the file called `name`."""
    csa = header.csa(0x10)
    tags = csareader.read(csa)["tags"] if csa else {}
    count, normal, times = (
        tags.get(tag, {}).get("items", [])
        for tag in ("NumberOfImagesInMosaic", "SliceNormalVector", "MosaicRefAcqTimes")
    )
    if not count or len(normal) < 3:
        raise UnusableFileError(
            name,
            "is a mosaic without the Siemens CSA header that gives the number and "
            "direction of its slices. Export it again, keeping the private elements.",
        )
    slices = int(count[0])
    tiles = math.ceil(math.sqrt(slices))
    rows, columns = header.unsigned("Rows"), header.unsigned("Columns")
    shape = (columns // tiles, rows // tiles, slices)
    check_volume_shape(shape, name)
    affine = _affine(header, shape, np.array(normal[:3], dtype=float))
    if rows % tiles or columns % tiles or not abs(np.linalg.det(affine)) > 0:
        raise UnusableFileError(
            name, f"has an impossible geometry for a mosaic of {slices} slices. Export it again."
        )
    tr = header.number("RepetitionTime") / 1000
    seconds = np.array(times[:slices], dtype=float) / 1000
    # Some multiband sequences store nonsense times in a series' first volume.
    timed = len(seconds) == slices and seconds.min() >= 0 and seconds.max() < tr
    info = RunInfo(
        Grid(shape, affine),
        tr=tr if tr > 0 else None,
        slice_times=tuple(seconds.round(6).tolist()) if timed else None,
    )
    echoes = re.search(rb"\nlContrasts\s*=\s*(\d+)", header.csa(0x20))
    return Layout(info, tiles, multi_echo=bool(echoes and int(echoes[1]) > 1))


def _affine(header: Header, shape: tuple[int, int, int], slice_direction: Array) -> Array:
    """Voxels to RAS on dcm2niix's axes: along a row, up a column, then tile by tile."""
    across, down = np.reshape(header.numbers("ImageOrientationPatient"), (2, 3))
    row_spacing, column_spacing = header.numbers("PixelSpacing")
    spacing = abs(header.number("SpacingBetweenSlices") or header.number("SliceThickness"))
    # The tiles may run either way along the plane's normal; only the CSA header says which.
    normal = np.cross(across, down)
    normal *= np.sign(normal @ slice_direction)
    across, down = across * column_spacing, down * row_spacing
    # The stored position is the corner of a mosaic-sized image centred on the first slice.
    corner = (
        np.array(header.numbers("ImagePositionPatient"))
        + across * (header.unsigned("Columns") - shape[0]) / 2
        + down * (header.unsigned("Rows") - shape[1]) / 2
    )
    affine = np.eye(4)
    affine[:3] = np.column_stack([across, -down, normal * spacing, corner + down * (shape[1] - 1)])
    if not np.isfinite(affine).all():
        raise ValueError("non-finite geometry")
    return LPS_TO_RAS @ affine


def unpack(mosaic: Array, layout: Layout) -> Array:
    """Return a copy of the volume, in Fortran order."""
    width, height, slices = layout.info.grid.shape
    tiles = layout.tiles
    stack = mosaic.reshape(tiles, height, tiles, width)[:, ::-1].transpose(0, 2, 1, 3)
    volume = stack.astype(mosaic.dtype.newbyteorder("="), order="C")
    return volume.reshape(-1, height, width)[:slices].T


def blank_voxels(mosaic: Array, layout: Layout) -> int:
    """How many of the volume's last stored voxels are zero."""
    width, height, slices = layout.info.grid.shape
    # The tiles after the last slice are always zero, so they say nothing about completeness.
    full_rows, rest = divmod(slices, layout.tiles)
    blank = 0
    if rest:
        last = mosaic[full_rows * height : (full_rows + 1) * height, : rest * width].ravel()
        blank = count_blank(last)
        if blank < last.size:
            return blank
    if full_rows:
        blank += count_blank(mosaic[: full_rows * height].ravel())
    return blank
