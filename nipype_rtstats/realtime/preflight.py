"""Checking, before a scan, whatever needs no image."""

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.run import RunInfo
from nipype_rtstats.methods.base import Feature
from nipype_rtstats.model.build import build_model
from nipype_rtstats.model.paradigm import Paradigm
from nipype_rtstats.pipeline.steps.stop import read_rule
from nipype_rtstats.pipeline.thresholds import needs_whole_run
from nipype_rtstats.pipeline.warm_up import TINY_GRID
from nipype_rtstats.settings.analysis import RESPONSE_FROM_DATA
from nipype_rtstats.settings.stream import StreamSettings


def check_before_scan(settings: StreamSettings, paradigm: Paradigm) -> None:
    """Raise now what would otherwise end the run at its first volume."""
    _refuse_whole_run_steps(settings)
    if settings.stop_on:
        read_rule(settings.stop_on)
    for path in settings.input_files():
        if not path.exists() and str(path) != settings.phase:  # a phase folder may come later
            raise InputError(f"{path} does not exist. Check the path.")
    # Without the TR, whatever depends on it has to wait for the first volume.
    if settings.tr or Feature.PERIOD not in settings.detector.allows:
        early = settings.replace(high_pass=None, slice_timing=False)
        build_model(early, paradigm, RunInfo(TINY_GRID, tr=settings.tr or 2.0))


def _refuse_whole_run_steps(settings: StreamSettings) -> None:
    """Say what a stream takes in the place of each of these steps."""
    if settings.hrf == RESPONSE_FROM_DATA:
        step, remedy = "Lambda from the data", "an earlier fit's value, as in --hrf poisson:7.69"
    elif settings.stop_band:
        step, remedy = "The frequency filter", "--high-pass with --frames, or --confounds"
    elif needs_whole_run(settings):
        step, remedy = (
            "A permutation or cluster threshold",
            "an earlier fit's cutoff, as in --threshold z:4.5",
        )
    else:
        return
    raise InputError(f"{step} needs the whole run, so a stream cannot use it. Give {remedy}.")
