"""Telling which series a DICOM image or frame is of."""

import re

from nipype_rtstats.io.dicom.header import Header
from nipype_rtstats.io.dicom.vendors import vendor_of
from nipype_rtstats.io.stored import Series

_SECONDARY_TYPES = {"DERIVED", "DIFFUSION", "MOCO", "LOCALIZER"}
_PARTS = {"phase": {"P", "PHASE"}, "real": {"R", "REAL"}, "imaginary": {"I", "IMAGINARY"}}


def series_of(
    header: Header, *, echo: int = 1, echo_time: float = 0.0, repeated: bool = False
) -> Series:
    """The series of an image or frame.

    Parameters
    ----------
    header
        Its header.
    echo, echo_time
        Its echo if the header does not number it, and that echo's time in milliseconds.
    repeated
        Whether its file shows that the series has several volumes.
    """
    vendor = vendor_of(header)
    types = {
        *(header.text("FrameType") or header.text("ImageType")).split("\\"),
        header.text("ComplexImageComponent"),
        *vendor.image_types(header),
    }
    part = next((name for name, marks in _PARTS.items() if marks & types), "")
    number, uid = vendor.series(header)
    echo = vendor.echo(header) or echo
    label = str(number) + (f"-echo{echo}" if echo > 1 else "") + (f"-{part}" if part else "")
    description = header.text("SeriesDescription")
    functional = (
        repeated
        or bool({"MOSAIC", "VFRAME", "EPI", "FMRI"} & types)
        or "EP" in header.text("ScanningSequence")
        or header.text("EchoPlanarPulseSequence") == "YES"
        or header.number("NumberOfTemporalPositions") > 1
    )
    # Some scanners call every phase image derived.
    marks = _SECONDARY_TYPES - {"DERIVED"} if part else _SECONDARY_TYPES
    accompanies = (
        not functional
        or echo > 1
        or vendor.accompanies_run(header)
        or bool(marks & types)
        or bool(re.search("sbref(_pha)?$|^mocoseries", description, re.IGNORECASE))
    )
    return Series(
        key=f"{uid}/{label}/{echo_time:g}",
        label=label,
        aliases=(str(number), description, uid, header.text("SeriesNumber")),
        number=number,
        secondary=accompanies or bool(part),
        phase=part == "phase" and not accompanies,
        uid=uid,
        study=header.text("StudyInstanceUID"),
        echo_time=echo_time,
    )
