"""Opening a finished run together with the second series that the settings may name."""

from collections.abc import Callable, Sequence

from nipype_rtstats._types import Array, PathLike
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.io.opening import open_run
from nipype_rtstats.io.phase import PairedRun, PhaseJoiner, join_parts
from nipype_rtstats.io.run import Run

RunPaths = PathLike | Sequence[PathLike]


def second_series(settings: Settings) -> tuple[str, Callable[[Array, Array], Array]] | None:
    """Return where the phase or the imaginary part is, and how to join it to the first series."""
    if settings.phase:
        return settings.phase, PhaseJoiner(settings.phase, settings.phase_units)
    return (settings.imaginary, join_parts) if settings.imaginary else None


def open_whole_run(source: RunPaths, settings: Settings) -> Run:
    """Open a run, as complex volumes if the settings name its other part."""
    run = open_run(source, settings.series)
    if second := second_series(settings):
        return PairedRun((run, open_run(second[0], settings.phase_series)), second[1])
    return run
