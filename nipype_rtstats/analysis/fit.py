"""Analysing a finished run."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import PathLike
from nipype_rtstats.analysis.folder import OutputFolder
from nipype_rtstats.analysis.paradigm import Paradigm
from nipype_rtstats.analysis.pipeline import Analysis
from nipype_rtstats.analysis.results import no_map_reason, write_results
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.io.opening import open_run


def fit_run(
    source: PathLike | Sequence[PathLike],
    out: PathLike,
    settings: Settings,
    paradigm: Paradigm | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Path:
    """Fit a run, write its results under `out`, and return the path of their summary.

    `progress` is called with the volumes done and their total.
    """
    run = open_run(source, settings.series)
    analysis = Analysis(settings, paradigm or Paradigm.load(settings), run.info)
    if not analysis.model.contrasts:
        raise InputError(
            "There is nothing to test. Give --events, or --design with a column of interest."
        )
    folder = OutputFolder(out, run.info.prefix)
    sources = [source] if isinstance(source, str | os.PathLike) else source
    folder.claim(settings.overwrite, [*map(Path, sources), *settings.input_files()])
    with threadpool_limits(1, "blas"):
        for frame in run.frames():
            analysis.push(frame)
            if progress:
                progress(frame.volume + 1, run.info.n_volumes or 0)
        maps = analysis.maps()
    if not maps:
        raise InputError(no_map_reason(list(analysis.model.contrasts), len(analysis.volumes)))
    if not analysis.layout().usable.any():
        raise InputError(f"Every voxel of {run.info.name} in the mask is constant or not finite.")
    folder.clear()
    return write_results(analysis, maps, folder)
