"""``ttest``: case 1 of Ardekani and Kanno (1998)."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from nipype_rtstats._options import option
from nipype_rtstats.methods.base import WHITE_NOISE, Feature, Fit, Method

if TYPE_CHECKING:
    from nipype_rtstats._types import Array
    from nipype_rtstats.design import Design
    from nipype_rtstats.estimators import Estimator


class KnownSignalMethod(Method):
    """The z or t test for a known signal, at one delay or several (Ardekani and Kanno 1998)."""

    name = "ttest"
    allows = WHITE_NOISE | {Feature.RHO_THRESHOLD, Feature.SLICE_TIMING}
    default_hrf = "square:4"
    default_drift_order = 1
    one_row = True
    threshold_conflicts = ("noise_sd",)
    works: ClassVar = {
        "Ardekani and Kanno 1998": "Statistical methods for detecting activated regions in "
        "functional MRI of the brain. Magnetic Resonance Imaging 16:1217-1225."
    }

    noise_sd: float | None = option(
        None, "float", "The known noise level, which gives the z test.", "X", least=1e-12
    )

    def estimator(self, n_voxels: int, fit: Fit, threads: int) -> Estimator:
        from nipype_rtstats.estimators import TTest

        return TTest(
            n_voxels,
            fit.n_regressors,
            alternatives=_columns_by_delay(fit.design),
            noise_sd=self.noise_sd,
            threads=threads,
        )

    def description(self) -> str:
        return "the test for a known signal (Ardekani and Kanno 1998), which assumes white noise"

    def tested_contrasts(self, contrasts: dict[str, Array], design: Design) -> dict[str, Array]:
        """Make a contrast of its own for each delay."""
        groups = _columns_by_delay(design)
        suffixes = [design.names[group[0]].removeprefix(design.conditions[0]) for group in groups]
        split: dict[str, Array] = {}
        for name, weights in contrasts.items():
            if len(weights) == len(groups):
                for suffix, row in zip(suffixes, weights, strict=True):
                    split[name + suffix] = row[None]
            else:
                split[name] = weights
        return split


def _columns_by_delay(design: Design) -> list[list[int]]:
    """List the regressors of each delay; nothing if there is only one."""
    columns = [rows.argmax(axis=1).tolist() for rows in design.default_contrasts().values()]
    groups = [list(group) for group in zip(*columns, strict=True)]
    return groups if len(groups) > 1 else []
