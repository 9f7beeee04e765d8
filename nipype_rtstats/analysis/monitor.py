"""Watching the frames: motion, spikes and regions."""

import math
from collections.abc import Mapping

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.analysis.feedback import Feedback
from nipype_rtstats.analysis.model import Model
from nipype_rtstats.analysis.preparation import Preparation
from nipype_rtstats.analysis.record import FrameRecord
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.estimators import AR
from nipype_rtstats.estimators.state import nest, restore_arrays, unnest
from nipype_rtstats.preprocess.quality import Quality
from nipype_rtstats.preprocess.rigid import MOTION_NAMES, framewise_displacement

# Motion is tested against the task this often, from this frame on. The z allows for the many looks.
_CHECK_EVERY, _FIRST_CHECK, _SUSPECT_Z = 10, 30, 4.0


class Monitor:
    """Measures each prepared frame, and adds what it finds alarming to `warnings`."""

    def __init__(
        self,
        settings: Settings,
        model: Model,
        preparation: Preparation,
        regions: Mapping[str, Array],
        warnings: list[str],
    ) -> None:
        self._settings, self._preparation, self._warnings = settings, preparation, warnings
        self._contrasts, self._measured = model.contrasts, model.measured_columns
        self.quality = Quality(preparation.index)
        self._previous = np.full(6, np.nan)
        self._feedback = Feedback(regions, model.task_columns) if regions else None
        self._motion_fit = AR(6, len(model.design.names), threads=1)
        self._parts: dict[str, Feedback | AR] = {"motion_fit": self._motion_fit}
        if self._feedback:
            self._parts["feedback"] = self._feedback

    def observe(self, volume: int, rows: Array, baseline: bool) -> FrameRecord:
        """Measure the frame that was just prepared, and fill the motion columns of its `rows`."""
        settings, preparation = self._settings, self._preparation
        dvars, usual, tsnr = self.quality.update(preparation.aligned)
        motion, displacement = None, math.nan
        if preparation.realigner:
            motion = preparation.realigner.motion.copy()
            displacement = framewise_displacement(motion, self._previous)
            self._compare_with_task(motion, rows[0])
            change = np.nan_to_num(motion - self._previous)
            rows[:, self._measured] = np.r_[motion, change, motion**2, change**2][
                : len(self._measured)
            ]
            self._previous[:] = motion
        if preparation.lost:
            self._warnings.append(f"Volume {volume} is unlike the reference, and is left out.")
        spike = bool(displacement > settings.spike_fd or dvars > settings.spike_dvars * usual)
        censored = preparation.lost or (spike and settings.censor_spikes)
        regions = {}
        if self._feedback:
            regions = self._feedback.update(preparation.smoothed, rows[0], baseline, not censored)
        return FrameRecord(
            volume=volume,
            motion=None if motion is None else tuple(motion.tolist()),
            framewise_displacement=displacement,
            dvars=dvars,
            tsnr=tsnr,
            spike=spike or preparation.lost,
            censored=censored,
            regions=regions,
        )

    def _compare_with_task(self, motion: Array, row: Array) -> None:
        self._motion_fit.update(motion, row)
        if self._motion_fit.n_frames < _FIRST_CHECK or self._motion_fit.n_frames % _CHECK_EVERY:
            return
        for name, weights in self._contrasts.items():
            subject = f"Head motion correlates with {name!r}"
            if any(warning.startswith(subject) for warning in self._warnings):
                continue
            if (statistic := self._motion_fit.test(weights)) is None:
                continue
            scores = np.abs(statistic.z) if statistic.signed else statistic.z
            if scores.max() > _SUSPECT_Z:
                self._warnings.append(
                    f"{subject} ({MOTION_NAMES[scores.argmax()]}, z = {scores.max():.1f}). "
                    "Its map may show movement and not activation."
                )

    def _arrays(self) -> dict[str, Array]:
        return {"previous": self._previous, **self.quality.arrays(), **self._preparation.arrays()}

    def state(self) -> dict[str, Array]:
        """Copy what changes from frame to frame, here and in the preparation."""
        state = {name: array.copy() for name, array in self._arrays().items()}
        for name, part in self._parts.items():
            state |= nest(name, part.state())
        return state

    def restore(self, state: Mapping[str, Array]) -> None:
        """Return to a saved state."""
        restore_arrays(self._arrays(), state)
        for name, part in self._parts.items():
            part.restore(unnest(name, state))
