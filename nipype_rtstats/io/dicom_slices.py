"""The slices in a one-slice DICOM file or an enhanced multi-frame one."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from nipype_rtstats.io import dicom_vendors
from nipype_rtstats.io.dicom_header import Header
from nipype_rtstats.io.dicom_series import series_of
from nipype_rtstats.io.pieces import Place, Series, Slice, UnusableFileError

_TIME_OF_DAY = re.compile(r"(?:\d{8})?(\d\d)(\d\d)(\d\d\.\d+)")


def classic_slice(header: Header, path: Path, blank: int) -> Slice:
    """Describe a file that holds one slice."""
    image = _slice(header, series_of(header), path, 0, blank)
    n_slices = dicom_vendors.slices_in_volume(header)
    clocks: tuple[float, ...] = (_seconds(header.text("AcquisitionTime")),)
    tr = image.tr
    if dicom_vendors.vendor(header) == "GE":
        clocks = dicom_vendors.ge_clocks(header, n_slices)
        tr = tr and tr + dicom_vendors.ge_pause(header)
    return replace(
        image,
        temporal=int(header.number("TemporalPositionIdentifier")),
        n_slices=n_slices,
        n_images=int(header.number("ImagesInAcquisition")),
        tr=tr,
        clocks=clocks,
    )


def enhanced_slices(frames: list[Header], path: Path, blanks: list[int]) -> list[Slice]:
    """Describe the frames of an enhanced file, in their stored order."""
    echo_times = [frame.real(frame.raw("EffectiveEchoTime")) for frame in frames]
    echoes = {time: echo for echo, time in enumerate(sorted(set(echo_times)), start=1)}
    repeated = any(frame.unsigned("TemporalPositionIndex") > 1 for frame in frames)
    known: dict[tuple[object, ...], Series] = {}
    by_series: dict[str, list[Slice]] = defaultdict(list)
    for index, (frame, time) in enumerate(zip(frames, echo_times, strict=True)):
        kind = (time, *map(frame.raw, ("FrameType", "ComplexImageComponent", "EchoNumbers")))
        if kind not in known:
            known[kind] = series_of(frame, echo=echoes[time], echo_time=time, repeated=repeated)
        image = replace(
            _slice(frame, known[kind], path, index, blanks[index]),
            temporal=frame.unsigned("TemporalPositionIndex"),
            clocks=(_seconds(frame.text("FrameAcquisitionDateTime")),),
        )
        by_series[image.series.key].append(image)
    split = bool(frames[0].raw("ConcatenationUID"))
    slices = [image for group in by_series.values() for image in _counted(group, split)]
    return sorted(slices, key=lambda image: image.place.index)


def _counted(slices: list[Slice], split: bool) -> list[Slice]:
    """Fill in what a file's frames of one series show together."""
    first = slices[0]
    if not first.temporal and len({image.position for image in slices}) < len(slices):
        slices = _numbered_by_time(slices)
    sizes = Counter(image.temporal for image in slices)
    n_slices = 0 if split or max(sizes.values()) == 1 else max(sizes.values())
    if len(sizes) > 1 or not n_slices:
        shared = len(sizes) > 1
        return [replace(image, n_slices=n_slices, shared=shared) for image in slices]
    # Some writers count time within each file, so an index of 1 need not be the first volume.
    trusted = first.temporal > 1 or (first.series.secondary and not first.by_acquisition)
    before = (first.instance - 1) * n_slices
    return [
        replace(
            image,
            n_slices=n_slices,
            temporal=image.temporal if trusted else _file_number(first),
            instance=before + rank if first.instance else 0,
        )
        for rank, image in enumerate(slices, start=1)
    ]


def _file_number(image: Slice) -> int:
    return (image.by_acquisition and image.acquisition) or image.instance or image.temporal


def _numbered_by_time(slices: list[Slice]) -> list[Slice]:
    if any(math.isnan(image.clocks[0]) for image in slices):
        raise UnusableFileError(
            slices[0].place.path,
            "has several volumes, but no temporal position or time for its frames. "
            "Export it again, keeping those elements.",
        )
    seen: Counter[tuple[float, ...]] = Counter()
    start, day, numbered = slices[0].clocks[0], 86400, []
    for image in sorted(slices, key=lambda image: (image.clocks[0] - start + day / 2) % day):
        seen[image.position] += 1
        numbered.append(replace(image, temporal=seen[image.position]))
    return numbered


def _slice(header: Header, series: Series, path: Path, index: int, blank: int) -> Slice:
    keywords = "ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing"
    position, orientation, spacing = (header.numbers(k) if header.text(k) else () for k in keywords)
    values = (*position, *orientation, *spacing)
    if (len(position), len(orientation), len(spacing)) != (3, 6, 2) or not math.isfinite(
        sum(values)
    ):
        raise UnusableFileError(
            path, "has no position, orientation or pixel spacing. Export the original images."
        )
    vendor = dicom_vendors.vendor(header)
    # GE counts passes over the slices, and Philips scans, rather than volumes.
    acquisition = 0 if vendor in ("GE", "PHILIPS") else int(header.number("AcquisitionNumber"))
    instance = int(header.number("InstanceNumber"))
    # A 3D sequence states the time between excitations, not between volumes.
    tr = 0.0 if header.text("MRAcquisitionType") == "3D" else header.number("RepetitionTime")
    shape = header.unsigned("Columns"), header.unsigned("Rows")
    thickness = abs(header.number("SpacingBetweenSlices") or header.number("SliceThickness"))
    time = header.raw("TemporalPositionIdentifier") + header.raw("TemporalPositionIndex")
    stamp = series.key, instance, acquisition, time, position, shape
    return Slice(
        Place(path, index, stamp, isinstance(header.pixels, list)),
        series,
        shape,
        position,
        orientation,
        (*spacing, thickness or 1.0),
        blank,
        acquisition=acquisition,
        instance=instance,
        n_volumes=int(header.number("NumberOfTemporalPositions")),
        by_acquisition=vendor == "SIEMENS",
        tr=tr / 1000 if tr > 0 else None,
    )


def _seconds(time: str) -> float:
    """Seconds since midnight; NaN without a fraction, as whole seconds cannot time slices."""
    match = _TIME_OF_DAY.match(time)
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3]) if match else math.nan
