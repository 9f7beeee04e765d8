"""Siemens mosaics: the geometry and slice times of a volume that is tiled into one image."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.io.dicom.geometry import LPS_TO_RAS
from nipype_rtstats.io.dicom.header import Header
from nipype_rtstats.io.dicom.slice_times import are_shared
from nipype_rtstats.io.dicom.tiles import tiles_across
from nipype_rtstats.io.dicom.vendors.siemens import Siemens, protocol, setting
from nipype_rtstats.io.limits import MAX_AXIS_VOXELS, check_volume_shape
from nipype_rtstats.io.run import Grid, RunInfo
from nipype_rtstats.io.stored import UnusableFileError

with warnings.catch_warnings():
    # Importing nibabel.nicom warns about its DICOM readers, which are not used here.
    warnings.simplefilter("ignore", UserWarning)
    from nibabel.nicom import csareader

_MR_HEADER = 0x19, b"SIEMENS MR HEADER"  # It repeats a few values of the CSA header.
_ASCENDING, _DESCENDING, _INTERLEAVED = 1, 2, 4
_SIEMENS = Siemens()


@dataclass(frozen=True)
class Layout:
    """What a mosaic says about its series.

    Attributes
    ----------
    info
        Geometry and timing.
    multi_echo
        Whether the series has several echoes; None if its protocol was removed.
    wrong_times
        Whether it has slice times that cannot be true.
    """

    info: RunInfo
    multi_echo: bool | None
    wrong_times: bool


def layout_signature(header: Header) -> tuple[bytes, ...]:
    """Bytes that differ between files that cannot share a layout, found without parsing."""
    csa = header.csa(0x10)
    # A CSA tag's first value follows its 84-byte heading and a 16-byte item heading.
    start = csa.find(b"NumberOfImagesInMosaic") + 100
    count = csa[start : start + 8].split(b"\0")[0]
    return header.raw("Rows"), header.raw("Columns"), count, header.private(*_MR_HEADER, 0x0A)


def read_layout(header: Header, name: str) -> Layout:
    """Work out a series' geometry and timing from the file called `name`."""
    csa, text = header.csa(0x10), protocol(header)
    tags = csareader.read(csa)["tags"] if csa else {}
    count, normal, stated_times = (
        tags.get(tag, {}).get("items", [])
        for tag in ("NumberOfImagesInMosaic", "SliceNormalVector", "MosaicRefAcqTimes")
    )
    slices = _count_slices(header, count, name)
    tiles = tiles_across(slices)
    rows, columns = header.unsigned("Rows"), header.unsigned("Columns")
    shape = (columns // tiles, rows // tiles, slices)
    check_volume_shape(shape, name)
    affine = _affine(header, shape, normal)
    if rows % tiles or columns % tiles or not abs(np.linalg.det(affine)) > 0:
        raise UnusableFileError(
            name, f"has an impossible geometry for a mosaic of {slices} slices. Export it again."
        )
    tr = _SIEMENS.repetition_time(header)
    times, wrong_times = _slice_times(header, stated_times, slices, tr) if tr else (None, False)
    info = RunInfo(Grid(shape, affine), tr=tr, slice_times=times)
    echoes = re.search(rb"\nlContrasts\s*=\s*(\d+)", text)
    multi_echo = bool(echoes and int(echoes[1]) > 1) if csa or text else None
    return Layout(info, multi_echo, wrong_times)


def _count_slices(header: Header, stated: list[Any], name: str) -> int:
    copy = header.integer(header.private(*_MR_HEADER, 0x0A))
    slices = int(stated[0]) if stated else copy
    if copy not in (0, slices):
        raise UnusableFileError(name)
    slices = slices or _SIEMENS.slices_in_volume(header)
    if not 0 < slices <= MAX_AXIS_VOXELS:
        raise UnusableFileError(
            name,
            "is a mosaic without the Siemens CSA header or any other element that gives the "
            "number of its slices. Export it again, keeping the private elements.",
        )
    return slices


def _slice_times(
    header: Header, stated: list[Any], slices: int, tr: float
) -> tuple[tuple[float, ...] | None, bool]:
    """The seconds to each tile, and whether the header has times that cannot be true."""
    text = protocol(header)
    scanning = tr - setting(text, "lDelayTimeInTR") / 1e6
    copy = header.private(*_MR_HEADER, 0x29)
    milliseconds = stated or np.frombuffer(copy, f"{header.order}f8", len(copy) // 8)
    if not len(milliseconds):
        return _prescribed_times(header, slices, scanning), False
    seconds = np.array(milliseconds[:slices], dtype=float) / 1000
    if len(seconds) != slices:
        return None, False
    # Some multiband sequences store nonsense times in a series' first volume.
    possible = seconds.min() >= 0 and seconds.max() < scanning
    if not possible or (_SIEMENS.must_share_times(header) and not are_shared(seconds)):
        return None, True
    return tuple(seconds.round(6).tolist()), False


def _prescribed_times(header: Header, slices: int, scanning: float) -> tuple[float, ...] | None:
    """From the protocol's order of excitation, for software before VB, which stores no times."""
    text = protocol(header)
    is_plain = (
        setting(text, "sSliceArray.lConc") <= 1
        and setting(text, "sSliceAcceleration.lMultiBandFactor") <= 1
        and "MB" not in header.text("ImageType").split("\\")
        and b"sSliceArray.ucImageNumb" not in text  # The tiles may then run the other way.
    )
    up = list(range(slices))
    first = 1 - slices % 2  # An even number of slices starts with the second.
    orders = {
        _ASCENDING: up,
        _DESCENDING: up[::-1],
        _INTERLEAVED: up[first::2] + up[1 - first :: 2],
    }
    order = orders.get(setting(text, "sSliceArray.ucMode"))
    if not is_plain or order is None or scanning <= 0:
        return None
    return tuple((np.argsort(order) * scanning / slices).round(6).tolist())


def _affine(header: Header, shape: tuple[int, int, int], slice_direction: list[float]) -> Array:
    """Voxels to RAS on dcm2niix's axes: along a row, up a column, then tile by tile."""
    across, down = np.reshape(header.numbers("ImageOrientationPatient"), (2, 3))
    row_spacing, column_spacing = header.numbers("PixelSpacing")
    spacing = abs(header.number("SpacingBetweenSlices") or header.number("SliceThickness"))
    # The tiles may run either way along the plane's normal; only the CSA header says which.
    normal = np.cross(across, down)
    if len(slice_direction) >= 3:
        normal *= np.sign(normal @ np.array(slice_direction[:3], dtype=float))
    else:  # By default Siemens numbers slices towards the left, the back or the head.
        normal *= np.sign(normal[np.abs(normal).argmax()])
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
