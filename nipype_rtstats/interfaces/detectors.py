"""An interface for each detector."""

from collections.abc import Collection
from typing import Any

from nipype.interfaces.base import traits

from nipype_rtstats._options import Option, by_group
from nipype_rtstats.interfaces.fitting import NOT_INPUTS, Detector, DetectorInputSpec
from nipype_rtstats.interfaces.specs import given_options, with_options
from nipype_rtstats.methods import METHODS, methods_that_allow
from nipype_rtstats.methods.base import Feature
from nipype_rtstats.settings.analysis import Settings

DETECTORS: dict[str, type[Detector]] = {}


def detector_for(method: str, class_name: str | None = None) -> type[Detector]:
    """Return the interface of a registered method, whose inputs are that method's options."""
    if method not in DETECTORS:
        name = class_name or f"Fit{method.title()}"
        options = _options_of([method])
        # MultiProc pickles nodes, and pickle must find the classes under their qualified names.
        place = {"__module__": __name__, "__qualname__": f"{name}.input_spec"}
        spec = type(f"{name}InputSpec", (DetectorInputSpec,), place)
        members = {
            "__module__": __name__,
            "__doc__": _docstring(METHODS[method].__doc__ or method, options),
            "_method": method,
            "input_spec": with_options(Settings, options)(spec),
        }
        DETECTORS[method] = globals()[name] = type(name, (Detector,), members)
    return DETECTORS[method]


def _options_of(methods: Collection[str]) -> dict[str, Option]:
    """Return the options that are inputs, and that apply to any of these methods."""
    return {
        name: option
        for name, option in Settings.declared().items()
        if name not in NOT_INPUTS and set(option.methods or methods) & set(methods)
    }


def _docstring(summary: str, options: dict[str, Option]) -> str:
    """Write a detector's docstring, with its options under the headings of ``rtstats fit -h``."""
    groups = "".join(
        f"- {group}: {', '.join(f'``{name}``' for name in members)}\n"
        for group, members in by_group(options).items()
    )
    return (
        f"{summary.splitlines()[0]}\n\nGive it ``in_file`` and ``events``, or ``session_info``. "
        f"These options of ``rtstats fit`` are inputs too:\n\n{groups}"
    )


FitAR = detector_for("ar", "FitAR")
FitOLS = detector_for("ols", "FitOLS")
FitRKF = detector_for("rkf", "FitRKF")
FitCorrelation = detector_for("correlation", "FitCorrelation")
FitSPMZ = detector_for("spmz", "FitSPMZ")
FitTTest = detector_for("ttest", "FitTTest")
FitSubspace = detector_for("subspace", "FitSubspace")
FitComplex = detector_for("complex", "FitComplex")

_PERMUTED = methods_that_allow(Feature.PERMUTATION)


@with_options(Settings, [name for name in _options_of(_PERMUTED) if name != "threshold"])
class _PermutationThresholdInputSpec(DetectorInputSpec):
    method = traits.Enum("ols", _PERMUTED, usedefault=True, desc="The detector.")
    level = traits.Float(0.05, usedefault=True, desc="The error rate.")
    fdr = traits.Bool(desc="Control the false discovery rate, and not the family-wise error.")
    cluster = traits.Bool(xor=["fdr"], desc="Control the family-wise error over clusters.")


class PermutationThreshold(Detector):
    """Fit a run, and threshold it by permuting its residuals (Rowe).

    The default method, ``ols``, needs white noise. For real scans give ``method="ar"``, which
    resamples whitened residuals; that is `FitAR` with a permutation or cluster ``threshold``.
    """

    input_spec = _PermutationThresholdInputSpec

    def _options(self) -> dict[str, Any]:
        kind = "permutation-fdr" if self.inputs.fdr else "permutation"
        kind = "cluster" if self.inputs.cluster else kind
        return given_options(self.inputs, Settings) | {"threshold": f"{kind}:{self.inputs.level!r}"}
