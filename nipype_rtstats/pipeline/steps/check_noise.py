"""Whether the noise is what the method takes it to be."""

from collections.abc import Mapping

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.estimators import Statistic
from nipype_rtstats.inference.whiteness import Whiteness
from nipype_rtstats.pipeline.log import RunLog
from nipype_rtstats.pipeline.queue import QueueReader
from nipype_rtstats.pipeline.setup import Head, Setup
from nipype_rtstats.pipeline.step import Step, WorkingFrame
from nipype_rtstats.pipeline.steps.check_filter import FILTERED
from nipype_rtstats.pipeline.steps.estimate import Estimate

_CHECK_EVERY, _CHECKED_VOXELS = 100, 2000


def noise_can_be_checked(setup: Setup) -> bool:
    """Where activation is expected to change, the residuals of a fixed fit say nothing."""
    settings = setup.settings
    changing = settings.window or settings.is_set("forgetting")
    return (
        settings.detector.noise_order(setup.model.timing.tr) is not None
        and not changing
        and not settings.stop_band
    )


class CheckNoise(Step):
    """Follows the residuals' autocorrelation, and warns once if the noise model fails."""

    def __init__(self, setup: Setup, head: Head, log: RunLog, estimate: Estimate) -> None:
        self._method, self._log, self._estimate = setup.settings.detector, log, estimate
        self._order = self._method.noise_order(setup.model.timing.tr) or 0
        self._n_voxels = len(head.index)
        n_regressors = len(setup.model.design.names)
        self._whiteness = Whiteness(self._n_voxels, n_regressors, self._order, setup.threads)
        self._reader = QueueReader(estimate.queue, self._whiteness)

    def take(self, frame: WorkingFrame) -> None:
        if not self._estimate.is_behind:
            self._reader.catch_up()
        if not frame.censored and len(self._log.volumes) % _CHECK_EVERY == 0:
            self.test(every=1 + self._n_voxels // _CHECKED_VOXELS)

    def test(self, every: int = 1) -> Statistic | None:
        """Test the noise model in every so many blocks of voxels; None while frames are few."""
        self._reader.catch_up()
        statistic = self._whiteness.test(every)
        subject = f"The noise is not {f'AR({self._order})' if self._order else 'white'}"
        if statistic and not self._log.has_warned(subject) and not self._log.has_warned(FILTERED):
            tested = statistic.p[statistic.value > 0]
            # Among a handful of voxels, one failure is chance.
            if (failing := np.count_nonzero(tested < 0.01)) > 0.1 * len(tested) + 2:
                self._log.warnings.append(
                    f"{subject} in {failing / len(tested):.0%} of voxels after "
                    f"{len(self._log.volumes)} frames (p < 0.01), so p-values may be wrong. "
                    f"Try {self._method.noise_remedy()}."
                )
        return statistic

    def state(self) -> dict[str, Array]:
        self._reader.catch_up()
        return self._whiteness.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._whiteness.restore(state)
