"""The slices in a one-slice DICOM file or an enhanced multi-frame one."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

from nipype_rtstats.io.dicom.header import Header
from nipype_rtstats.io.dicom.series import series_of
from nipype_rtstats.io.dicom.vendors import vendor_of
from nipype_rtstats.io.stored import Place, Series, Slice, UnusableFileError


def classic_slice(header: Header, path: Path, blank: int) -> Slice:
    """Describe a file that holds one slice."""
    image = _slice(header, series_of(header), path, 0, blank)
    vendor = vendor_of(header)
    n_slices = vendor.slices_in_volume(header)
    return replace(
        image,
        temporal=int(header.number("TemporalPositionIdentifier")),
        n_slices=n_slices,
        n_images=int(header.number("ImagesInAcquisition")),
        tr=image.tr + vendor.pause(header) if image.tr else None,
        clocks=vendor.slice_clocks(header, n_slices),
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
            clocks=(frame.time_of_day("FrameAcquisitionDateTime"),),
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
    counts_volumes = vendor_of(header).acquisitions_count_volumes
    acquisition = 0 if counts_volumes is False else int(header.number("AcquisitionNumber"))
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
        by_acquisition=bool(counts_volumes),
        tr=tr / 1000 if tr > 0 else None,
    )
