"""Realigning a finished run into files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.opening import RunPaths
from nipype_rtstats.analysis.preparation import Preparation
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.io.nifti_writer import write_series
from nipype_rtstats.io.opening import open_run
from nipype_rtstats.io.tables import write_table
from nipype_rtstats.preprocess.rigid import MOTION_NAMES, framewise_displacement


def realign_run(source: RunPaths, out: Path, settings: Settings) -> tuple[Path, Path]:
    """Write every volume realigned to the reference, and a table of their motion."""
    run = open_run(source, settings.series)
    info = run.info
    first = next((frame.data for frame in run.frames() if frame.volume >= settings.discard), None)
    if first is None or first.dtype.kind == "c":
        raise InputError(f"{info.name} has no real-valued volume after those that are discarded.")
    prepare = Preparation(settings, info.grid, first, settings.threads or 1, np.zeros(0, int))
    motion: list[Array] = []

    def volumes() -> Iterator[Array]:
        assert prepare.realigner
        for frame in run.frames():
            if frame.volume == len(motion):
                prepare(frame.data, np.empty(0))
            if frame.volume != len(motion) or prepare.lost:
                raise InputError(
                    f"Volume {len(motion)} of {info.name} is missing or unlike the reference. "
                    "Use a detector's realign input, which leaves such volumes out."
                )
            motion.append(prepare.realigner.motion.copy())
            yield prepare.aligned.reshape(info.grid.shape, order="F")

    path = out / f"{info.prefix}desc-realigned_bold.nii.gz"
    write_series(
        path, volumes(), info.n_volumes or 0, np.float32, info.grid, settings.tr or info.tr
    )
    steps = [np.nan, *map(framewise_displacement, motion[1:], motion)]
    names = (*MOTION_NAMES, "framewise_displacement")
    return path, write_table(out / f"{info.prefix}motion.tsv", names, np.c_[motion, steps])
