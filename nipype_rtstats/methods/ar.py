"""``ar``: the default."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from nipype_rtstats._options import option
from nipype_rtstats.methods.base import Feature, Fit, Method

if TYPE_CHECKING:
    from nipype_rtstats.estimators import Estimator


class AutoregressiveMethod(Method):
    """Generalised least squares with autoregressive noise in each voxel. The usual choice."""

    name = "ar"
    allows = frozenset({Feature.ANYTIME, Feature.FORGETTING, Feature.SLICE_TIMING, Feature.WINDOW})
    noise_remedy = "a higher --ar-order"

    ar_order: int = option(
        1,
        "int",
        "Autoregressive coefficients per voxel. Below a TR of 1 s, use 4 or more.",
        "P",
        least=1,
        most=8,
    )

    def estimator(self, n_voxels: int, fit: Fit, threads: int) -> Estimator:
        from nipype_rtstats.estimators import AR

        return AR(
            n_voxels,
            fit.n_regressors,
            order=self.ar_order,
            forgetting=fit.forgetting,
            threads=threads,
        )

    def description(self) -> str:
        return (
            f"generalised least squares with AR({self.ar_order}) noise, from running sums (Cox et "
            "al. 1995; Roche et al. 2004). The noise was estimated by restricted maximum "
            "likelihood, and the degrees of freedom allow for that estimate"
        )

    def noise_order(self) -> int:
        return self.ar_order

    def frames_needed(self) -> str:
        from nipype_rtstats.estimators.ar import least_dof

        if self.ar_order == 1:
            return "the design"
        further = least_dof(self.ar_order)
        return f"the design and the {further} further frames that --ar-order {self.ar_order} takes"

    def warm_up_options(self) -> dict[str, Any]:
        return {"ar_order": min(self.ar_order, 2)}  # all higher orders share their kernels
