"""``correlation``: Cox et al. (1995)."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from nipype_rtstats._options import option
from nipype_rtstats.methods.base import WHITE_NOISE, Feature, Fit, Method

if TYPE_CHECKING:
    from nipype_rtstats.estimators import Estimator


class CorrelationMethod(Method):
    """Partial correlation with a reference (Cox et al. 1995)."""

    name = "correlation"
    allows = WHITE_NOISE | {Feature.RHO_THRESHOLD, Feature.SLICE_TIMING}
    default_hrf = "square:4"
    default_drift_order = 1
    option_sentences: ClassVar = {"dof": "{dof:g} effective degrees of freedom were assumed."}
    works: ClassVar = {
        "Cox et al. 1995": "Real-time functional magnetic resonance imaging. Magnetic Resonance in "
        "Medicine 33:230-236."
    }

    confidence: float = option(
        0.95, "float", "Coverage of the amplitude's interval.", "P", least=0.5, most=0.999999
    )
    dof: float | None = option(
        None, "float", "Effective degrees of freedom, from a null run.", "N", least=1
    )

    def estimator(self, n_voxels: int, fit: Fit, threads: int) -> Estimator:
        from nipype_rtstats.estimators import Correlation

        return Correlation(
            n_voxels, fit.n_regressors, confidence=self.confidence, dof=self.dof, threads=threads
        )

    def description(self) -> str:
        return "partial correlation (Cox et al. 1995), which assumes white noise"
