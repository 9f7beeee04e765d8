"""Reading a finished folder of DICOM files or 3D images."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import PathLike
from nipype_rtstats.io.export.assembler import Assembler
from nipype_rtstats.io.export.files import list_names, may_be_volume
from nipype_rtstats.io.run import Frame, RunInfo
from nipype_rtstats.io.stored import StoredVolume


@dataclass(frozen=True)
class FolderRun:
    """One series of a folder. `volumes` has the files of each volume that is there."""

    info: RunInfo
    volumes: dict[int, StoredVolume]
    _assembler: Assembler

    def frames(self) -> Iterator[Frame]:
        """Yield the volumes in order; a missing volume is a skipped number."""
        for volume, stored in self.volumes.items():
            yield self._assembler.load(volume, stored, time.perf_counter())


def open_folder_run(folder: PathLike, series: str | None = None) -> FolderRun:
    """Open a finished folder of DICOM files or numbered 3D NIfTI or Analyze images.

    Parameters
    ----------
    folder
        The folder that holds the files. Subfolders are not searched.
    series
        A DICOM series' number or description, or the start of the images' names up to the
        number; ``phase`` for the default run's phase, ``phase:SERIES`` for another's.
        By default the longest functional series is read, and the others are named.

    Returns
    -------
    FolderRun
        The run. Missing volumes and unusable files are in ``info.warnings``.
    """
    folder = Path(folder)
    assembler = Assembler(folder, series)
    try:
        paths = [folder / name for name in sorted(filter(may_be_volume, list_names(folder)))]
        files = {path: path.stat().st_mtime for path in paths if path.is_file()}
    except OSError as error:
        raise InputError(
            f"Cannot read the folder {folder}: {error.strerror or error}. Check the path."
        ) from error
    for path, modified in files.items():
        assembler.add(path, 0.0, modified)
    info = assembler.choose(math.inf, live=False)
    if info is None:
        raise assembler.nothing_found()
    # Damage inside compressed pixels shows only when they are decoded.
    volumes = {
        volume: stored
        for volume, stored, _ in assembler.release(math.inf)
        if not stored.places[0].compressed or assembler.load_or_warn(volume, stored, 0.0)
    }
    assembler.finish()
    if not volumes:
        raise InputError(
            f"No volume of {info.name} in {folder} is usable. Export it again. "
            + assembler.warnings[-1]
        )
    if max(volumes) - min(volumes) > 3 * len(volumes) + 10:
        raise InputError(
            f"Only {len(volumes)} of the {max(volumes) + 1} volumes of {info.name} are in "
            f"{folder}. Export the rest, or number the files consecutively."
        )
    warnings = (*info.warnings, *assembler.warnings)
    return FolderRun(
        replace(info, n_volumes=max(volumes) + 1, warnings=warnings),
        volumes,
        assembler,
    )
