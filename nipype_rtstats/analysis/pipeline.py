"""The pipeline that a fit and a stream share: frames in, thresholded maps out."""

import numpy as np

from nipype_rtstats import estimators
from nipype_rtstats._errors import InputError
from nipype_rtstats.analysis.maps import ContrastMap, Layout
from nipype_rtstats.analysis.methods import METHODS
from nipype_rtstats.analysis.model import build_model
from nipype_rtstats.analysis.paradigm import Paradigm
from nipype_rtstats.analysis.preparation import Preparation
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.inference import Threshold
from nipype_rtstats.io.run import Frame, RunInfo
from nipype_rtstats.kernels.threads import default_threads

# Frames wait until a map is wanted or this many have gathered; the sums are then read only once.
_MOST_WAITING = 16
_MOST_WAITING_BYTES = 32 * 2**20


class Analysis:
    """One run's analysis so far.

    Attributes
    ----------
    volumes
        The numbers of the volumes in the fit.
    warnings
        Everything that the user should know, in order.
    """

    def __init__(self, settings: Settings, paradigm: Paradigm, info: RunInfo) -> None:
        self.settings, self.paradigm, self.info = settings, paradigm, info
        self.threshold = Threshold.parse(settings.threshold)
        self.model = build_model(settings, paradigm, info)
        self.threads = settings.threads or default_threads()
        self.warnings = [*info.warnings, *self.model.warnings]
        self.volumes: list[int] = []
        self.next_volume = 0
        self._waiting = 0

    def push(self, frame: Frame) -> bool:
        """Take the next frame; tell whether it is analysed or discarded."""
        data = self._checked(frame)
        if frame.volume < self.settings.discard:
            self.next_volume = frame.volume + 1
            return False
        row = self.model.design.rows(frame.volume)[0]
        if not self.volumes:
            self._start(data)
        elif frame.volume != self.volumes[-1] + 1:
            self._flush()
            self.estimator.skip()
        self.preparation(data, self._frames[self._waiting])
        self._rows[self._waiting] = row
        self._waiting += 1
        self.volumes.append(frame.volume)
        self.next_volume = frame.volume + 1
        if self._waiting == len(self._frames):
            self._flush()
        return True

    def _checked(self, frame: Frame) -> np.ndarray:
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
        return np.abs(data) if data.dtype.kind == "c" else data

    def _start(self, first: np.ndarray) -> None:
        self.preparation = Preparation(self.settings, self.info.grid, first, self.threads)
        n_voxels, n_regressors = len(self.preparation.index), len(self.model.design.names)
        method = METHODS[self.settings.method]
        options = {name: getattr(self.settings, name) for name in method.options}
        self.estimator: estimators.Estimator = getattr(estimators, method.estimator)(
            n_voxels, n_regressors, threads=self.threads, **options
        )
        room = min(max(_MOST_WAITING_BYTES // (8 * n_voxels), 1), _MOST_WAITING)
        self._frames, self._rows = np.empty((room, n_voxels)), np.empty((room, n_regressors))

    def _flush(self) -> None:
        if self._waiting:
            self.estimator.update(self._frames[: self._waiting], self._rows[: self._waiting])
            self._waiting = 0

    def layout(self) -> Layout:
        """Return the mask as it stands."""
        index = self.preparation.index
        return Layout(self.info.grid.shape, index, self.preparation.screen.usable(index))

    def maps(self) -> dict[str, ContrastMap]:
        """Test and threshold every contrast that can be estimated so far."""
        if not self.volumes:
            return {}
        self._flush()
        layout, maps = self.layout(), {}
        for name, weights in self.model.contrasts.items():
            statistic = self.estimator.test(weights)
            if statistic is None:
                continue
            z, two_sided = statistic.z, statistic.signed
            cutoff = self.threshold.cutoff(layout.tested(z), two_sided=two_sided)
            active = ((np.abs(z) if two_sided else z) >= cutoff) & layout.usable
            maps[name] = ContrastMap(cutoff, two_sided, statistic, active, layout)
        return maps
