"""The pipeline that a fit and a stream share: frames in, thresholded maps out."""

from functools import partial

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.judging import Judge
from nipype_rtstats.analysis.maps import ContrastMap, Layout
from nipype_rtstats.analysis.model import build_model
from nipype_rtstats.analysis.paradigm import Paradigm
from nipype_rtstats.analysis.preparation import Preparation
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.estimators import Estimator, SliceWise
from nipype_rtstats.io.run import Frame, RunInfo
from nipype_rtstats.kernels.threads import default_threads

# Frames wait until a map is wanted or this many have gathered; the sums are then read only once.
_MOST_WAITING = 16
_MOST_WAITING_BYTES = 32 * 2**20


class Analysis:
    """One run's analysis so far.

    Parameters
    ----------
    keep
        Hold every prepared frame in memory, for the steps that need the whole run.

    Attributes
    ----------
    volumes
        The numbers of the volumes in the fit.
    warnings
        Everything that the user should know, in order.
    """

    def __init__(
        self, settings: Settings, paradigm: Paradigm, info: RunInfo, keep: bool = False
    ) -> None:
        self.settings, self.paradigm, self.info = settings, paradigm, info
        self.judge = Judge(settings, info.grid)
        self.model = build_model(settings, paradigm, info)
        self.threads = settings.threads or default_threads()
        self.warnings = [*info.warnings, *self.model.warnings]
        self.volumes: list[int] = []
        self.next_volume = 0
        self._kept: list[Array] | None = [] if keep else None
        self._waiting = 0

    def push(self, frame: Frame) -> bool:
        """Take the next frame; tell whether it is analysed or discarded."""
        data = self._checked(frame)
        if frame.volume < self.settings.discard:
            self.next_volume = frame.volume + 1
            return False
        rows = self.model.rows(frame.volume)
        if not self.volumes:
            self._start(data)
        elif gap := frame.volume - self.volumes[-1] - 1:
            self.current_estimator().skip(gap)
        self.preparation(data, self._frames[self._waiting])
        self._rows[self._waiting] = rows
        if self._kept is not None:
            self._kept.append(self._frames[self._waiting].copy())
        self._waiting += 1
        self.volumes.append(frame.volume)
        self.next_volume = frame.volume + 1
        if self._waiting == len(self._frames):
            self.current_estimator()
        return True

    def _checked(self, frame: Frame) -> Array:
        data = np.asarray(frame.data)
        if data.shape != tuple(self.info.grid.shape) or data.dtype.kind not in "iufc":
            raise InputError(
                f"Volume {frame.volume} has shape {data.shape} and type {data.dtype}, but "
                f"{self.info.name} has numbers of shape {self.info.grid.shape}."
            )
        if frame.volume < self.next_volume:
            raise InputError(
                f"Volume {frame.volume} came when volume {self.next_volume} or a later one was "
                "due. Give each volume once, in order."
            )
        if self.settings.method != "complex" or self.settings.magnitude_only:
            return np.abs(data) if data.dtype.kind == "c" else data
        if data.dtype.kind != "c":
            raise InputError(
                f"The complex method needs the phase, and {self.info.name} has none. Give --phase "
                "or --imaginary, or a complex image; or choose another method."
            )
        return data

    def _start(self, first: Array) -> None:
        self.preparation = Preparation(self.settings, self.info.grid, first, self.threads)
        index, model = self.preparation.index, self.model
        self.estimator: Estimator
        if model.slice_designs is None:
            self.estimator = model.estimator(len(index), self.threads)
        else:
            slices = np.unravel_index(index, self.info.grid.shape, "F")[self.info.slice_axis]
            make = partial(model.estimator, threads=self.threads)
            self.estimator = SliceWise(make, model.slice_designs[slices])
        room = min(max(_MOST_WAITING_BYTES // (8 * len(index)), 1), _MOST_WAITING)
        self._frames = np.empty((room, len(index)), np.result_type(first, float))
        self._rows = np.empty((room, len(model.designs), len(model.design.names)))

    def current_estimator(self) -> Estimator:
        """Return the estimator, once it has absorbed the frames that are waiting."""
        if self._waiting:
            rows = self._rows[: self._waiting]
            sliced = self.model.slice_designs is not None
            self.estimator.update(self._frames[: self._waiting], rows if sliced else rows[:, 0])
            self._waiting = 0
        return self.estimator

    def rows(self) -> Array:
        """Return the design's rows for the volumes in the fit."""
        return self.model.design.rows(self.volumes)

    def kept_frames(self) -> Array:
        """Return the prepared frames (frames, voxels) of an analysis that keeps them."""
        self.current_estimator()
        return np.array(self._kept)

    def layout(self) -> Layout:
        """Return the mask as it stands."""
        index = self.preparation.index
        return Layout(self.info.grid.shape, index, self.preparation.screen.usable(index))

    def maps(self) -> dict[str, ContrastMap]:
        """Test and threshold every contrast that can be estimated so far."""
        if not self.volumes:
            return {}
        estimator, layout = self.current_estimator(), self.layout()
        return {
            name: self.judge(name, statistic, layout)
            for name, weights in self.model.contrasts.items()
            if (statistic := estimator.test(weights))
        }
