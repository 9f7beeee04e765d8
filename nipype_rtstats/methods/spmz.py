"""``spmz``: Friston et al. (1994)."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from nipype_rtstats._options import option
from nipype_rtstats.methods.base import Feature, Fit, Method

if TYPE_CHECKING:
    from nipype_rtstats.estimators import Estimator


class SpmzMethod(Method):
    """SPM{z} for a periodic task (Friston et al. 1994)."""

    name = "spmz"
    allows = frozenset({Feature.PERIOD, Feature.RESPONSE_FROM_DATA})
    takes_white_noise = False
    default_hrf = "poisson:7.69"
    default_drift_order = 0
    one_row = True
    compares_cycles = True
    option_sentences: ClassVar = {
        "temporal_fwhm": "Data and design were smoothed in time by {temporal_fwhm:g} frames."
    }
    works: ClassVar = {
        "Friston et al. 1994": "Analysis of functional MRI time-series. Human Brain Mapping "
        "1:153-171."
    }

    voxelwise: bool = option(False, "flag", "Use each voxel's own temporal smoothness.")
    temporal_fwhm: float = option(
        0.0, "float", "Gaussian smoothing in time.", "FRAMES", least=0, most=10
    )

    def estimator(self, n_voxels: int, fit: Fit, threads: int) -> Estimator:
        from nipype_rtstats.design.periodic import period_in_frames
        from nipype_rtstats.estimators import SPMZ

        assert fit.period
        assert fit.tr
        return SPMZ(
            n_voxels,
            fit.n_regressors,
            period=period_in_frames(fit.period, fit.tr),
            voxelwise=self.voxelwise,
            temporal_fwhm=self.temporal_fwhm,
            threads=threads,
        )

    def description(self) -> str:
        return (
            "SPM{z}, with effective degrees of freedom from the temporal smoothness (Friston et "
            "al. 1994)"
        )

    def needs_period(self, design_is_given: bool) -> bool:
        return True

    def noise_order(self, tr: float | None) -> None:
        return None  # its noise is Gaussian-smoothed, not autoregressive

    def frames_needed(self) -> str:
        return "two cycles of the task"
