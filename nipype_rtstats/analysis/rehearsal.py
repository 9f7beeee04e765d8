"""Doing before a scan whatever could fail or be slow during it."""

from dataclasses import replace

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats.analysis.model import build_model
from nipype_rtstats.analysis.paradigm import Paradigm
from nipype_rtstats.analysis.pipeline import Analysis
from nipype_rtstats.analysis.settings import Settings, StreamSettings
from nipype_rtstats.design import Event
from nipype_rtstats.io.run import Frame, Grid, RunInfo

_GRID = Grid((8, 8, 8), np.diag([3.0, 3.0, 3.0, 1.0]))
# Options that choose kernels. The others name files or belong to the real run.
_KEPT = ("method", "fwhm", "threshold")


def rehearse(settings: StreamSettings, paradigm: Paradigm) -> None:
    """Check what needs no image, and compile every kernel by analysing a tiny made-up run."""
    for path in settings.input_files():
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
    build_model(replace(settings, high_pass=None), paradigm, RunInfo(_GRID, tr=settings.tr or 2.0))

    kept = {name: getattr(settings, name) for name in _KEPT}
    tiny = Settings(**kept, contrast=("t=a", "F=a;b"))
    events = [Event(start + 4.0, 4.0, "a") for start in range(0, 48, 12)] + [Event(20.0, 4.0, "b")]
    analysis = Analysis(tiny, Paradigm(tuple(events)), RunInfo(_GRID, tr=2.0))
    noise = np.random.default_rng(0).normal(1000.0, 10.0, (24, *_GRID.shape))
    for volume, data in enumerate(noise):
        analysis.push(Frame(volume, data.astype(np.float32 if volume % 2 else np.float64)))
    analysis.maps()
