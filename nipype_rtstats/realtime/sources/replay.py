"""Playing a finished run into a folder, as a scanner would."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import PathLike
from nipype_rtstats.io.atomic import atomic_writer, write_json
from nipype_rtstats.io.export.finished import FolderRun
from nipype_rtstats.io.images.writing import write_image
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.io.run import RunInfo

_Item = TypeVar("_Item")


def replay_to_folder(
    run: PathLike,
    target: PathLike,
    tr: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> int:
    """Write a run into a folder, a volume at a time.

    DICOM files are copied as they are. Other runs become ``volume-00000.nii`` and so on.

    Parameters
    ----------
    run
        A 4D image, or a folder of DICOM files or 3D images.
    target
        The folder to fill, which is made if need be. No file in it is overwritten.
    tr
        Seconds between volumes: 0 for no pause, None for the run's TR. The files keep the run's TR.
    progress
        Called after each volume with the number played and the total.

    Returns
    -------
    int
        The number of volumes played.
    """
    opened, target = open_run(run), Path(target)
    pace = opened.info.tr if tr is None else tr
    if pace is None:
        raise InputError(f"{run} does not say what its TR is. Give the pace with --tr.")
    if not 0 <= pace < math.inf:
        raise InputError(f"The TR is {pace}. Give a number of seconds, 0 or more.")
    if isinstance(opened, FolderRun) and opened.info.identity:
        return _copy_dicom(opened, target, pace, progress)
    volumes = opened.volumes if isinstance(opened, FolderRun) else range(opened.info.n_volumes or 0)
    paths = {volume: target / f"volume-{volume:05d}.nii" for volume in volumes}
    sidecar, sidecar_path = _sidecar(opened.info), paths[min(paths)].with_suffix(".json")
    _prepare(target, [*paths.values(), *([sidecar_path] if sidecar else [])])
    if sidecar:
        write_json(sidecar_path, sidecar)
    frames = _paced(((frame.volume, frame) for frame in opened.frames()), pace)
    for played, frame in enumerate(frames, start=1):
        write_image(paths[frame.volume], frame.data, opened.info.grid, tr=opened.info.tr)
        if progress:
            progress(played, len(paths))
    return len(paths)


def _copy_dicom(
    run: FolderRun, target: Path, pace: float, progress: Callable[[int, int], None] | None
) -> int:
    """Copy each file at the time of its last volume, which is when a scanner could write it."""
    last = {path: volume for volume, stored in run.volumes.items() for path in stored.paths}
    _prepare(target, [target / path.name for path in last])
    due = (
        (volume, [(path.name, _read(path)) for path in stored.paths if last[path] == volume])
        for volume, stored in run.volumes.items()
    )
    for played, files in enumerate(_paced(due, pace), start=1):
        for name, content in files:
            with atomic_writer(target / name) as handle:
                handle.write(content)
        if progress:
            progress(played, len(run.volumes))
    return len(run.volumes)


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Check the file and its rights."
        ) from error


def _paced(volumes: Iterable[tuple[int, _Item]], pace: float) -> Iterator[_Item]:
    """Yield each item at its volume's time since the first, so that delays do not add up."""
    start = None
    for volume, item in volumes:
        if start is None:
            start = time.perf_counter() - volume * pace
        time.sleep(max(0.0, start + volume * pace - time.perf_counter()))
        yield item


def _sidecar(info: RunInfo) -> dict[str, object]:
    """The timing that a 3D image's header cannot hold; empty if the header is enough."""
    sidecar: dict[str, object] = {}
    if info.tr == 1:  # In a 3D header, 1 is also what writers leave when they know no TR.
        sidecar["RepetitionTime"] = info.tr
    if info.slice_times:
        sidecar["SliceTiming"] = list(info.slice_times)
        sidecar["SliceEncodingDirection"] = "ijk"[info.slice_axis]
    if info.start_time:
        sidecar["StartTime"] = info.start_time
    return sidecar


def _prepare(target: Path, paths: list[Path]) -> None:
    try:
        target.mkdir(parents=True, exist_ok=True)
        taken = next((path for path in paths if path.exists()), None)
    except OSError as error:
        raise InputError(
            f"Cannot use {target} as a folder: {error.strerror or error}. Choose another."
        ) from error
    if taken:
        raise InputError(f"{taken} already exists. Replay into an empty folder.")
