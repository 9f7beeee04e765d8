"""Doing before a scan whatever could fail or be slow during it."""

from dataclasses import replace

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats.analysis.contrasts import needs_one_row
from nipype_rtstats.analysis.feedback import Feedback
from nipype_rtstats.analysis.model import build_model
from nipype_rtstats.analysis.paradigm import Paradigm
from nipype_rtstats.analysis.pipeline import Analysis
from nipype_rtstats.analysis.settings import Settings, StreamSettings
from nipype_rtstats.analysis.stopping import read_rule
from nipype_rtstats.analysis.whole_run import refuse_in_stream
from nipype_rtstats.design import Event
from nipype_rtstats.io.run import Frame, Grid, RunInfo

_GRID = Grid((8, 8, 8), np.diag([3.0, 3.0, 3.0, 1.0]))
# Options that choose kernels. The others name files or belong to the real run.
_KEPT = (
    "method",
    "fwhm",
    "threshold",
    "z_fwhm",
    "magnitude_only",
    "realign",
    "forgetting",
    "window",
)


def rehearse(settings: StreamSettings, paradigm: Paradigm) -> None:
    """Check what needs no image, and compile every kernel by analysing a tiny made-up run."""
    refuse_in_stream(settings)
    if settings.stop_on:
        read_rule(settings.stop_on)
    for path in settings.input_files():
        if not path.exists() and str(path) != settings.phase:  # a phase folder may come later
            raise InputError(f"{path} does not exist. Check the path.")
    # Without the TR, whatever depends on it has to wait for the first volume.
    if settings.tr or settings.method not in ("spmz", "subspace"):
        early = replace(settings, high_pass=None, slice_timing=False)
        build_model(early, paradigm, RunInfo(_GRID, tr=settings.tr or 2.0))

    one_row = needs_one_row(settings)
    contrasts = ("t=drift_1",) if one_row else ("t=drift_1", "F=drift_1;a")
    kept = {name: getattr(settings, name) for name in _KEPT}
    tiny = Settings(**kept, contrast=contrasts, drift_order=1, ar_order=min(settings.ar_order, 2))
    events = tuple(Event(start + 4.0, 8.0, "a") for start in range(0, 48, 16))
    # Nothing is forgotten, so that every test is reached however short the real memory is.
    tiny = replace(tiny, window=tiny.window and 100, forgetting=max(tiny.forgetting, 0.999))
    analysis = Analysis(tiny, Paradigm(events), RunInfo(_GRID, tr=2.0))
    noise = np.random.default_rng(0).normal(1000.0, 10.0, (64, *_GRID.shape))
    noise[:, 2:6, 2:6, 2:6] += 5e3  # something to realign
    noise[:, 3, 3, 3] += 50 * np.arange(64)  # the far tail has a kernel of its own
    kinds = ("c8", "c16") if settings.method == "complex" else ("f4", "f8")
    for volume, data in enumerate(noise[: 64 if settings.ar_order > 1 else 30]):
        analysis.push(Frame(volume, data.astype(kinds[volume % 2])))
    analysis.maps()
    analysis.state()
    feedback = Feedback({"a": np.arange(3)}, np.array([False]))
    for data in noise[:8]:
        feedback.update(data.ravel(), np.ones(1), baseline=True, use=True)
