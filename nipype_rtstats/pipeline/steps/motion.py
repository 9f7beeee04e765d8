"""What follows from the estimated motion."""

from collections.abc import Mapping

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.estimators import AR
from nipype_rtstats.estimators.state import nest, restore_arrays, unnest
from nipype_rtstats.pipeline.log import RunLog
from nipype_rtstats.pipeline.setup import Setup
from nipype_rtstats.pipeline.step import Step, WorkingFrame
from nipype_rtstats.preprocess.rigid import MOTION_NAMES, framewise_displacement

# Motion is tested against the task this often, from this frame on. The z allows for the many looks.
_CHECK_EVERY, _FIRST_CHECK, _SUSPECT_Z = 10, 30, 4.0


class FollowMotion(Step):
    """Measures displacement, fills in the motion regressors, and warns of motion with the task."""

    def __init__(self, setup: Setup, log: RunLog) -> None:
        self._log = log
        self._contrasts = setup.model.contrasts
        self._columns = setup.model.measured_columns
        self._previous = np.full(6, np.nan)
        self._fit = AR(6, len(setup.model.design.names), threads=1)

    def take(self, frame: WorkingFrame) -> None:
        motion = frame.motion
        assert motion is not None
        frame.framewise_displacement = framewise_displacement(motion, self._previous)
        self._compare_with_task(motion, frame.rows[0])
        change = np.nan_to_num(motion - self._previous)
        terms = np.concatenate([motion, change, motion**2, change**2])
        frame.rows[:, self._columns] = terms[: len(self._columns)]
        self._previous[:] = motion

    def _compare_with_task(self, motion: Array, row: Array) -> None:
        self._fit.update(motion, row)
        if self._fit.n_frames < _FIRST_CHECK or self._fit.n_frames % _CHECK_EVERY:
            return
        for name, weights in self._contrasts.items():
            subject = f"Head motion correlates with {name!r}"
            if self._log.has_warned(subject) or (statistic := self._fit.test(weights)) is None:
                continue
            scores = np.abs(statistic.z) if statistic.signed else statistic.z
            if scores.max() > _SUSPECT_Z:
                self._log.warnings.append(
                    f"{subject} ({MOTION_NAMES[scores.argmax()]}, z = {scores.max():.1f}). "
                    "Its map may show movement and not activation."
                )

    def state(self) -> dict[str, Array]:
        return {"previous": self._previous.copy()} | nest("fit", self._fit.state())

    def restore(self, state: Mapping[str, Array]) -> None:
        restore_arrays({"previous": self._previous}, state)
        self._fit.restore(unnest("fit", state))
