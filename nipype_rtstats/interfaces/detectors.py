"""An interface for each detector. All of them run the pipeline of ``rtstats fit``."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, SimpleInterface, TraitedSpec, traits

from nipype_rtstats.analysis.fit import fit_run
from nipype_rtstats.analysis.methods import WHITE_NOISE_METHODS
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.analysis.summary import read_summary, result_files
from nipype_rtstats.interfaces.specs import (
    ThreadedInputSpec,
    given_options,
    run_source,
    with_options,
)

# Options that a node takes from its class, from Nipype, or from other nodes.
NOT_INPUTS = ("method", "threads", "report", "overwrite")


class _DetectorInputSpec(ThreadedInputSpec):
    pass


def _maps(desc: str) -> Any:
    return traits.List(File(exists=True), desc=desc)


class _DetectorOutputSpec(TraitedSpec):
    contrast_names = traits.List(traits.Str, desc="The contrasts that have maps, in their order.")
    z_maps = _maps("z, signed for one-row contrasts and upper-tail otherwise.")
    p_maps = _maps("p-values.")
    stat_maps = _maps("The method's own statistic: t, F, z or chi-squared.")
    thresholded_maps = _maps("z where it passes the threshold.")
    effect_maps = _maps("The effects of the one-row contrasts.")
    variance_maps = _maps("The variances of those effects.")
    rho_maps = _maps("Correlations, from the methods that have them.")
    fitted_maps = _maps("The fitted signals, with save_fitted.")
    cutoffs = traits.List(traits.Float, desc="The z that each threshold came to.")
    declared_maps = _maps("The volume at which an anytime threshold first declared each voxel.")
    whiteness_file = File(exists=True, desc="z against the noise model, where it is tested.")
    stopped_at = traits.Int(desc="The volume at which the stopping rule was met, if it was.")
    mask_file = File(exists=True, desc="The voxels that were tested.")
    design_file = File(exists=True, desc="The design's rows for the analysed frames.")
    frames_file = File(exists=True, desc="Motion, quality and regions in each frame.")
    summary_file = File(exists=True, desc="Settings, degrees of freedom, thresholds, warnings.")
    results = _maps("Every file written, for MakeReport and SaveResults.")


class _Detector(SimpleInterface):
    output_spec = _DetectorOutputSpec
    _method: str

    def _options(self) -> dict[str, Any]:
        return {"method": self._method, **given_options(self.inputs, Settings)}

    def _run_interface(self, runtime: Any) -> Any:
        fixed = {"threads": self.inputs.num_threads, "overwrite": True}
        settings = Settings(**self._options(), **fixed)
        self._results = _outputs(fit_run(run_source(self.inputs), runtime.cwd, settings))
        return runtime


def _outputs(summary_file: Path) -> dict[str, Any]:
    summary, folder = read_summary(summary_file), summary_file.parent
    tested = {name: entry for name, entry in summary["contrasts"].items() if entry["estimable"]}
    files = [
        entry["files"] | {"stat": entry["files"][entry["statistic"]]} for entry in tested.values()
    ]
    met_at = (summary["stopping"] or {}).get("met_at_volume")
    return {
        **({} if met_at is None else {"stopped_at": met_at}),
        "contrast_names": list(tested),
        "cutoffs": [entry["z_threshold"] or math.inf for entry in tested.values()],
        "summary_file": str(summary_file),
        "results": [str(path) for path in result_files(summary_file)],
        **{
            f"{name}_file": str(folder / summary["files"][name])
            for name in ("mask", "design", "frames", "whiteness")
            if name in summary["files"]
        },
        **{
            f"{stat}_maps": [str(folder / names[stat]) for names in files if stat in names]
            for stat in (
                "z",
                "p",
                "stat",
                "thresholded",
                "effect",
                "variance",
                "rho",
                "fitted",
                "declared",
            )
        },
    }


DETECTORS: dict[str, type[_Detector]] = {}


def _detector(method: str) -> Callable[[Any], Any]:
    """Give an interface the options of its method, and enter it in `DETECTORS`."""

    def complete(interface: Any) -> Any:
        names = [
            name
            for name, option in Settings.declared().items()
            if name not in NOT_INPUTS and method in (option.methods or (method,))
        ]
        # MultiProc pickles nodes, and pickle must find the spec under its qualified name.
        place = {"__module__": __name__, "__qualname__": f"{interface.__name__}.input_spec"}
        spec = type(f"{interface.__name__}InputSpec", (_DetectorInputSpec,), place)
        interface.input_spec = with_options(Settings, names)(spec)
        interface._method = method
        DETECTORS[method] = interface
        return interface

    return complete


@_detector("ar")
class FitAR(_Detector):
    """Generalised least squares with autoregressive noise in each voxel. The usual choice."""


@_detector("ols")
class FitOLS(_Detector):
    """Ordinary least squares, which takes the noise to be white."""


@_detector("rkf")
class FitRKF(_Detector):
    """The refined Kalman filter of Roche et al. (2004), whose z is too liberal."""


@_detector("correlation")
class FitCorrelation(_Detector):
    """Partial correlation with a reference (Cox et al. 1995)."""


@_detector("spmz")
class FitSPMZ(_Detector):
    """SPM{z} for a periodic task (Friston et al. 1994)."""


@_detector("ttest")
class FitTTest(_Detector):
    """The z or t test for a known signal, at one delay or several (Ardekani and Kanno 1998)."""


@_detector("subspace")
class FitSubspace(_Detector):
    """The F test for a periodic signal of any shape (Ardekani and Kanno 1998)."""


@_detector("complex")
class FitComplex(_Detector):
    """Rowe's likelihood ratio test on magnitude and phase, or its magnitude-only twin."""


@with_options(
    Settings,
    [
        name
        for name, option in Settings.declared().items()
        if name not in (*NOT_INPUTS, "threshold")
        and set(option.methods or WHITE_NOISE_METHODS) & set(WHITE_NOISE_METHODS)
    ],
)
class _PermutationThresholdInputSpec(_DetectorInputSpec):
    method = traits.Enum(*WHITE_NOISE_METHODS, usedefault=True, desc="The detector.")
    level = traits.Float(0.05, usedefault=True, desc="The error rate.")
    fdr = traits.Bool(desc="Control the false discovery rate, and not the family-wise error.")


class PermutationThreshold(_Detector):
    """Fit a run, and threshold it by permuting its residuals (Rowe). The noise must be white."""

    input_spec = _PermutationThresholdInputSpec

    def _options(self) -> dict[str, Any]:
        kind = "permutation-fdr" if self.inputs.fdr else "permutation"
        return given_options(self.inputs, Settings) | {"threshold": f"{kind}:{self.inputs.level!r}"}
