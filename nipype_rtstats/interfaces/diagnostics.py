"""Friston's checks on the response function, for the first contrast of a periodic task."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, SimpleInterface, TraitedSpec, traits

from nipype_rtstats.interfaces.specs import RunInputSpec, given_options, run_source, with_options
from nipype_rtstats.offline import diagnostics
from nipype_rtstats.settings.analysis import Settings

DIAGNOSTIC_OPTIONS = (
    "events contrast tr discard confounds confound_columns drift_order high_pass mask fwhm period "
    "series"
)


@with_options(Settings, DIAGNOSTIC_OPTIONS.split())
class _StudyInputSpec(RunInputSpec):
    pass


class _Diagnostic(SimpleInterface):
    input_spec: Any = _StudyInputSpec
    _step: Callable[..., dict[str, Any]]
    _arguments: tuple[str, ...] = ()
    _keeps_frames = True

    def _run_interface(self, runtime: Any) -> Any:
        options, given = given_options(self.inputs, Settings), self.inputs.get_traitsfree()
        source = run_source(self.inputs)
        run = diagnostics.PeriodicRun.open(source, Path(runtime.cwd), options, self._keeps_frames)
        arguments = {name: given[name] for name in self._arguments if name in given}
        self._results = type(self)._step(run, **arguments)
        return runtime


@with_options(Settings, ["temporal_fwhm"])
class _TemporalSmoothnessInputSpec(_StudyInputSpec):
    pass


class _TemporalSmoothnessOutputSpec(TraitedSpec):
    smoothness = traits.Float(desc="sigma_t over all voxels, in frames.")
    smoothness_map = File(exists=True, desc="sigma_t in each voxel.")
    poisson_lambda = traits.Float(desc="The square of sigma_t in seconds.")
    hrf = traits.Str(desc="That response, for a detector's hrf input.")


class TemporalSmoothness(_Diagnostic):
    """Estimate the noise's smoothness in time from the differences between cycles.

    The task must be periodic, and the run at least two cycles long. Friston et al. (1994) take the
    smoothness for the width of the haemodynamic response, so the output ``hrf`` can go to the
    ``hrf`` of `FitSPMZ`.
    """

    input_spec = _TemporalSmoothnessInputSpec
    output_spec = _TemporalSmoothnessOutputSpec
    _step = diagnostics.smoothness_in_time
    _keeps_frames = False


class _EigenimageInputSpec(_StudyInputSpec):
    memory = traits.Range(low=1, high=120, desc="Frames of response to estimate. Default: 10.")


class _EigenimageOutputSpec(TraitedSpec):
    eigenimage = File(exists=True, desc="The first spatial mode.")
    explained = traits.Float(desc="Its share of the variance.")
    time_course = File(exists=True, desc="A table of the input, the mode's response and its fit.")
    response = File(exists=True, desc="A table of the deconvolved response.")
    transfer = File(exists=True, desc="A table of its squared transfer function, with a peak of 1.")


class Eigenimage(_Diagnostic):
    """Find the first eigenimage, and deconvolve the response function from its time course.

    The eigenimage is the spatial pattern with the most variance once drift and confounds are
    removed. Use it to check the shape of the response to a periodic task (Friston et al. 1994). It
    looks at the first contrast, and holds the whole run in memory.
    """

    input_spec = _EigenimageInputSpec
    output_spec = _EigenimageOutputSpec
    _step = diagnostics.eigenimage
    _arguments = ("memory",)


class _DelayMapOutputSpec(TraitedSpec):
    delay_map = File(exists=True, desc="Seconds by which each voxel lags the stimulus.")


class DelayMap(_Diagnostic):
    """Map the phase delay at the stimulus' strongest frequency.

    It shows how late each voxel responds to the first contrast of a periodic task. A delay is known
    only up to that frequency's period, and is given from -1/4 to 3/4 of it. It means something only
    in active voxels. The whole run is held in memory.
    """

    output_spec = _DelayMapOutputSpec
    _step = diagnostics.delay_map


class _LambdaSweepInputSpec(_StudyInputSpec):
    longest = traits.Float(desc="The largest lambda, in seconds. Default: 16.")
    step = traits.Float(desc="Seconds between lambdas. Default: 0.1.")
    level = traits.Float(desc="The one-sided p that counts as exceeding. Default: 0.001.")


class _LambdaSweepOutputSpec(TraitedSpec):
    exceedance = File(exists=True, desc="A table of the share of voxels above the level.")
    best_lambda = traits.Float(desc="The lambda with the largest share.")
    lambda_map = File(exists=True, desc="Each voxel's best lambda, where its z exceeds the level.")
    largest_z_map = File(exists=True, desc="The z at that lambda. Being chosen, it is too large.")


class LambdaSweep(_Diagnostic):
    """Repeat SPM{z} over a range of Poisson responses.

    A Poisson response's lambda is its mean delay in seconds. The sweep shows which lambda finds the
    most voxels for the first contrast of a periodic task, and which suits each voxel (Friston et
    al. 1994). The whole run is held in memory.
    """

    input_spec = _LambdaSweepInputSpec
    output_spec = _LambdaSweepOutputSpec
    _step = diagnostics.lambda_sweep
    _arguments = ("longest", "step", "level")
