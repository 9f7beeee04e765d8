"""An interface for each detector."""

from collections.abc import Callable
from typing import Any

from nipype.interfaces.base import traits

from nipype_rtstats.analysis.methods import WHITE_NOISE_METHODS
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.interfaces.fitting import NOT_INPUTS, Detector, DetectorInputSpec
from nipype_rtstats.interfaces.specs import given_options, with_options

DETECTORS: dict[str, type[Detector]] = {}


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
        spec = type(f"{interface.__name__}InputSpec", (DetectorInputSpec,), place)
        interface.input_spec = with_options(Settings, names)(spec)
        interface._method = method
        DETECTORS[method] = interface
        return interface

    return complete


@_detector("ar")
class FitAR(Detector):
    """Generalised least squares with autoregressive noise in each voxel. The usual choice."""


@_detector("ols")
class FitOLS(Detector):
    """Ordinary least squares, which takes the noise to be white."""


@_detector("rkf")
class FitRKF(Detector):
    """The refined Kalman filter of Roche et al. (2004), whose z is too liberal."""


@_detector("correlation")
class FitCorrelation(Detector):
    """Partial correlation with a reference (Cox et al. 1995)."""


@_detector("spmz")
class FitSPMZ(Detector):
    """SPM{z} for a periodic task (Friston et al. 1994)."""


@_detector("ttest")
class FitTTest(Detector):
    """The z or t test for a known signal, at one delay or several (Ardekani and Kanno 1998)."""


@_detector("subspace")
class FitSubspace(Detector):
    """The F test for a periodic signal of any shape (Ardekani and Kanno 1998)."""


@_detector("complex")
class FitComplex(Detector):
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
class _PermutationThresholdInputSpec(DetectorInputSpec):
    method = traits.Enum(*WHITE_NOISE_METHODS, usedefault=True, desc="The detector.")
    level = traits.Float(0.05, usedefault=True, desc="The error rate.")
    fdr = traits.Bool(desc="Control the false discovery rate, and not the family-wise error.")


class PermutationThreshold(Detector):
    """Fit a run, and threshold it by permuting its residuals (Rowe). The noise must be white."""

    input_spec = _PermutationThresholdInputSpec

    def _options(self) -> dict[str, Any]:
        kind = "permutation-fdr" if self.inputs.fdr else "permutation"
        return given_options(self.inputs, Settings) | {"threshold": f"{kind}:{self.inputs.level!r}"}
