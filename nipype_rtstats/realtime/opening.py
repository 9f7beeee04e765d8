"""Choosing the source that a path or an address stands for."""

from pathlib import Path

from nipype_rtstats._types import PathLike
from nipype_rtstats.analysis.opening import second_series
from nipype_rtstats.analysis.settings import StreamSettings
from nipype_rtstats.realtime.folder import FolderSource
from nipype_rtstats.realtime.source import FileSource, PairedSource, Source

_IMAGES = (".nii", ".nii.gz", ".hdr", ".img", ".hdr.gz", ".img.gz", ".dcm")


def open_source(name: PathLike, settings: StreamSettings) -> Source:
    """Open the source of a stream, paired with its phase if the settings name one."""
    source = _open_one(name, settings.series, settings)
    if second := second_series(settings):
        return PairedSource(
            source, _open_one(second[0], settings.phase_series, settings), second[1]
        )
    return source


def _open_one(name: PathLike, series: str | None, settings: StreamSettings) -> Source:
    """Read an image; watch anything else as a folder, which need not exist yet."""
    path = Path(name)
    if path.is_file() or (path.name.lower().endswith(_IMAGES) and not path.is_dir()):
        return FileSource(path, series=series)
    return FolderSource(path, series=series, idle_timeout=settings.idle_timeout)
