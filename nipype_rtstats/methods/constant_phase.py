"""``complex``: Rowe's constant-phase model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from nipype_rtstats._options import option
from nipype_rtstats.methods.base import WHITE_NOISE, Feature, Fit, Method

if TYPE_CHECKING:
    from nipype_rtstats.estimators import Estimator


class ComplexMethod(Method):
    """Rowe's likelihood ratio test on magnitude and phase, or its magnitude-only twin."""

    name = "complex"
    allows = WHITE_NOISE | {Feature.PHASE, Feature.SLICE_TIMING}
    threshold_conflicts = ("null_value",)
    option_sentences: ClassVar = {"magnitude_only": "The phase was not used."}
    works: ClassVar = {"Rowe": "A complex data method to compute fMRI activation."}

    magnitude_only: bool = option(False, "flag", "Run the magnitude-only likelihood ratio test.")
    null_value: tuple[float, ...] = option(
        (),
        "float",
        "The contrast's value under the null hypothesis: one, or one per row. Default: 0.",
        "X",
        many=True,
    )

    def estimator(self, n_voxels: int, fit: Fit, threads: int) -> Estimator:
        from nipype_rtstats.estimators import Complex, Magnitude

        kind = Magnitude if self.magnitude_only else Complex
        return kind(n_voxels, fit.n_regressors, null_value=self.null_value, threads=threads)

    def description(self) -> str:
        data = "the magnitude" if self.magnitude_only else "magnitude and constant phase"
        return f"a likelihood ratio test on {data} (Rowe)"

    def needs_phase(self) -> bool:
        return not self.magnitude_only

    def noise_order(self, tr: float | None) -> int | None:
        return 0 if self.magnitude_only else None

    def warm_up_options(self) -> dict[str, Any]:
        return {"magnitude_only": self.magnitude_only}
