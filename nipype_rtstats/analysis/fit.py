"""Analysing a finished run."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import PathLike
from nipype_rtstats.analysis import whole_run
from nipype_rtstats.analysis.folder import OutputFolder
from nipype_rtstats.analysis.opening import RunPaths, open_whole_run
from nipype_rtstats.analysis.paradigm import Paradigm
from nipype_rtstats.analysis.pipeline import Analysis
from nipype_rtstats.analysis.results import no_map_reason, write_results
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.io.read_ahead import read_ahead
from nipype_rtstats.io.run import Run

Progress = Callable[[int, int], None] | None


def fit_run(
    source: RunPaths,
    out: PathLike,
    settings: Settings,
    paradigm: Paradigm | None = None,
    progress: Progress = None,
) -> Path:
    """Fit a run, write its results under `out`, and return the path of their summary.

    `progress` is called with the steps done and their total.
    """
    run, paradigm = open_whole_run(source, settings), paradigm or Paradigm.load(settings)
    folder = OutputFolder(out, run.info.prefix)
    sources = [source] if isinstance(source, str | os.PathLike) else source
    folder.claim(settings.overwrite, [*map(Path, sources), *settings.input_files()])
    with threadpool_limits(1, "blas"):
        if settings.hrf == whole_run.LAMBDA_FROM_DATA:
            if settings.method != "spmz":
                raise InputError(f"--hrf {settings.hrf} goes with --method spmz.")
            first_pass = analyse(run, replace(settings, hrf=None), paradigm, progress=progress)
            settings = replace(
                settings, hrf=f"poisson:{whole_run.temporal_smoothness(first_pass)[2]:.4g}"
            )
        keep = whole_run.needs_frames(settings)
        analysis = analyse(run, settings, paradigm, keep, progress)
        if keep:
            whole_run.finish(analysis, progress)
        maps = analysis.maps()
    if not maps:
        raise InputError(no_map_reason(analysis, list(analysis.model.contrasts)))
    folder.clear()
    return write_results(analysis, maps, folder)


def analyse(
    run: Run, settings: Settings, paradigm: Paradigm, keep: bool = False, progress: Progress = None
) -> Analysis:
    """Push a whole run through the pipeline; with `keep`, its prepared frames stay in memory."""
    analysis = Analysis(settings, paradigm, run.info, keep)
    if not analysis.model.contrasts:
        raise InputError(
            "There is nothing to test. Give --events, or --design with a column of interest."
        )
    for frame in read_ahead(run.frames()):
        analysis.push(frame)
        analysis.settle()
        if progress:
            progress(frame.volume + 1, run.info.n_volumes or 0)
        if analysis.ended:
            break
    if not analysis.volumes:
        raise InputError(f"{run.info.name} has no usable volume after those that are discarded.")
    if not analysis.layout().usable.any():
        raise InputError(f"Every voxel of {run.info.name} in the mask is constant or not finite.")
    return analysis
