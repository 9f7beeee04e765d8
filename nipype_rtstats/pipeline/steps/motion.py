"""What follows from the estimated motion."""

import math
from collections.abc import Mapping

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.estimators import AR
from nipype_rtstats.estimators.state import copy_arrays, nest, restore_arrays, unnest
from nipype_rtstats.pipeline.log import RunLog
from nipype_rtstats.pipeline.setup import Setup
from nipype_rtstats.pipeline.step import Step, WorkingFrame
from nipype_rtstats.preprocess.rigid import MOTION_NAMES, framewise_displacement
from nipype_rtstats.preprocess.task_motion import TaskMotion

# Motion is tested against the task this often, from this frame on. The z allows for the many looks.
_CHECK_EVERY, _FIRST_CHECK, _SUSPECT_Z = 10, 30, 4.0
_SUSPECT_Z_OF_STEPS = 4.5  # and this one for the many delays too
_LONGEST_DELAY, _MOST_DELAYS = 8.0, 24  # seconds; frames


def _warn(log: RunLog, subject: str, parameter: int, evidence: str) -> None:
    start = f"Head motion correlates with {subject} ("
    if not log.has_warned(start):
        log.warnings.append(
            f"{start}{MOTION_NAMES[parameter]}, {evidence}). "
            "Its map may show movement and not activation."
        )


class FollowMotion(Step):
    """Measures displacement, fills in the motion regressors, and tests motion like a voxel."""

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
        if not frame.censored:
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
            if (statistic := self._fit.test(weights)) is None:
                continue
            scores = np.abs(statistic.z) if statistic.signed else statistic.z
            if scores.max() > _SUSPECT_Z:
                _warn(self._log, repr(name), int(scores.argmax()), f"z = {scores.max():.1f}")

    def state(self) -> dict[str, Array]:
        return {"previous": self._previous.copy()} | nest("fit", self._fit.state())

    def restore(self, state: Mapping[str, Array]) -> None:
        restore_arrays({"previous": self._previous}, state)
        self._fit.restore(unnest("fit", state))


class CheckMotionTiming(Step):
    """Warns of a head that moves when the blocks begin and end, at once or some frames later.

    Such motion has the shape of the stimulus and not of the response. A test of the design's own
    regressors takes the misfit for slow noise, and misses it however large it is.
    """

    def __init__(self, setup: Setup, log: RunLog) -> None:
        self._log, self._model = log, setup.model
        conditions = [repr(name) for name in setup.model.stimulus.conditions]
        self._subjects = [*conditions, "the task"] if len(conditions) > 1 else conditions
        n_delays = min(math.ceil(_LONGEST_DELAY / (setup.model.timing.tr or 1.0)), _MOST_DELAYS)
        self._recent = np.zeros((n_delays + 3, len(self._subjects)))
        # The motion goes in a frame late, so that a head that anticipates the task is found too.
        self._last_motion = np.zeros(6)
        self._sums = TaskMotion(self._recent.size)

    def take(self, frame: WorkingFrame) -> None:
        assert frame.motion is not None
        if not self._sums.n_frames:
            self._last_motion[:] = frame.motion
        stimulus = self._model.stimulus.at(frame.volume)
        self._recent[1:] = self._recent[:-1]
        self._recent[0] = np.append(stimulus, stimulus.any())[: len(self._subjects)]
        self._sums.update(self._recent.ravel(), self._last_motion)
        self._last_motion[:] = frame.motion
        if self._sums.n_frames < _FIRST_CHECK or self._sums.n_frames % _CHECK_EVERY:
            return
        z, correlations = (a.reshape(*self._recent.shape, 6) for a in self._sums.scores())
        for i, subject in enumerate(self._subjects):
            delay, parameter = np.unravel_index(z[:, i].argmax(), z[:, i].shape)
            if z[delay, i, parameter] > _SUSPECT_Z_OF_STEPS:
                evidence = f"r = {correlations[delay, i, parameter]:.2f}"
                _warn(self._log, subject, int(parameter), evidence)

    def _arrays(self) -> dict[str, Array]:
        return self._sums.arrays() | {"recent": self._recent, "last_motion": self._last_motion}

    def state(self) -> dict[str, Array]:
        return copy_arrays(self._arrays())

    def restore(self, state: Mapping[str, Array]) -> None:
        if state:  # without one, from a checkpoint of version 1, it starts looking afresh
            restore_arrays(self._arrays(), state)
