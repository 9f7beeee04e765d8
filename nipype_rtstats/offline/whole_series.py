"""Opening a finished run together with the second series that the settings may name."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from nipype_rtstats._types import Array, PathLike
from nipype_rtstats.io.complex_runs import PairedRun, PhaseJoiner, join_parts
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.io.run import Run
from nipype_rtstats.settings.analysis import Settings
from nipype_rtstats.settings.stream import StreamSettings

RunPaths = PathLike | Sequence[PathLike]


def second_series(
    source: RunPaths, settings: Settings
) -> tuple[str, str | None, Callable[[Array, Array], Array]] | None:
    """Return the path and series of the phase or imaginary part, and how to join it on."""
    if not settings.phase:
        return (settings.imaginary, None, join_parts) if settings.imaginary else None
    first = source if isinstance(source, str | os.PathLike) else source[0]
    together = Path(first).resolve() == Path(settings.phase).resolve()
    partner = f"phase:{settings.series}" if settings.series else "phase"
    series = settings.phase_series or (partner if together else None)
    live = isinstance(settings, StreamSettings)
    return settings.phase, series, PhaseJoiner(settings.phase, settings.phase_units, live)


def open_whole_run(source: RunPaths, settings: Settings) -> Run:
    """Open a run, as complex volumes if the settings name its other part."""
    run = open_run(source, settings.series)
    if second := second_series(source, settings):
        path, series, join = second
        return PairedRun((run, open_run(path, series)), join)
    return run
