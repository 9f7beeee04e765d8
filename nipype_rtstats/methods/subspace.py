"""``subspace``: case 2 of Ardekani and Kanno (1998)."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from nipype_rtstats._options import option
from nipype_rtstats.methods.base import WHITE_NOISE, Feature, Fit, Method, Task

if TYPE_CHECKING:
    from nipype_rtstats._types import Array
    from nipype_rtstats.design import Design
    from nipype_rtstats.estimators import Estimator


class SubspaceMethod(Method):
    """The F test for a periodic signal of any shape (Ardekani and Kanno 1998)."""

    name = "subspace"
    allows = WHITE_NOISE | {Feature.FITTED_SIGNAL, Feature.PERIOD, Feature.RHO_THRESHOLD}
    default_hrf = None
    default_drift_order = 1
    threshold_conflicts = ("aic",)
    option_sentences: ClassVar = {
        "aic": "The subspace's dimension was chosen in each voxel by AIC."
    }

    dimension: int = option(6, "int", "Cosines and sines in the subspace.", "M", least=2, most=400)
    aic: bool = option(
        False, "flag", "Choose each voxel's dimension by AIC. This makes p too small."
    )

    def estimator(self, n_voxels: int, fit: Fit, threads: int) -> Estimator:
        from nipype_rtstats.estimators import Subspace

        return Subspace(n_voxels, fit.n_regressors, aic=self.aic, threads=threads)

    def description(self) -> str:
        return (
            "the F test for a signal subspace (Ardekani and Kanno 1998), which assumes white noise"
        )

    def design(self, task: Task) -> Design:
        """Span the task's period with a Fourier basis."""
        from nipype_rtstats.design import Design

        assert task.period
        name = task.conditions[0] if len(task.conditions) == 1 else "task"
        return Design.from_period(
            task.period, task.tr, dimension=self.dimension, name=name, **task.nuisance
        )

    def default_contrasts(self, design: Design) -> dict[str, Array]:
        """Test a basis that the user gives as a whole."""
        import numpy as np

        each = design.default_contrasts()
        return {"task": np.vstack(list(each.values()))} if len(each) > 1 else each

    def needs_period(self, design_is_given: bool) -> bool:
        return not design_is_given

    def warnings(self) -> list[str]:
        if self.aic:
            return ["The dimension is chosen from the data by AIC, so p-values are too small."]
        return []
