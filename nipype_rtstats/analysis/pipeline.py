"""The pipeline that a fit and a stream share: frames in, thresholded maps out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.fitting import Fitting
from nipype_rtstats.analysis.judging import Judge
from nipype_rtstats.analysis.maps import ContrastMap, Layout
from nipype_rtstats.analysis.model import build_model
from nipype_rtstats.analysis.monitor import Monitor
from nipype_rtstats.analysis.paradigm import Paradigm
from nipype_rtstats.analysis.preparation import Preparation
from nipype_rtstats.analysis.record import FrameRecord
from nipype_rtstats.analysis.regions import read_regions
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.design import Event
from nipype_rtstats.estimators.state import nest, unnest
from nipype_rtstats.io.run import Frame, RunInfo
from nipype_rtstats.kernels.threads import default_threads


class Analysis:
    """One run's analysis so far.

    Parameters
    ----------
    keep
        Hold every prepared frame in memory, for the steps that need the whole run.

    Attributes
    ----------
    volumes, rows
        The numbers of the volumes in the fit, and the design rows that they went in with.
    table
        The rows of frames.tsv.
    warnings
        Everything that the user should know, in order.
    """

    def __init__(
        self, settings: Settings, paradigm: Paradigm, info: RunInfo, keep: bool = False
    ) -> None:
        self.settings, self.paradigm, self.info = settings, paradigm, info
        self.judge = Judge(settings, info.grid)
        self.model = build_model(settings, paradigm, info)
        self.regions = read_regions(settings.roi, info.grid)
        self.threads = settings.threads or default_threads()
        self.warnings = [*info.warnings, *self.model.warnings]
        self.volumes: list[int] = []
        self.rows: list[Array] = []
        self.table: list[dict[str, float]] = []
        self.kept: list[Array] = []
        self.next_volume, self._keep = 0, keep

    def push(self, frame: Frame) -> FrameRecord | None:
        """Take the next frame. One that is discarded, or censored by number, gives None."""
        data, volume = self._checked(frame), frame.volume
        if volume < self.settings.discard or volume in self.settings.censor:
            self.next_volume = volume + 1
            return None
        rows = self.model.rows(volume)
        if not self.table:
            self._start(data)
        values = self.fitting.slot()
        self.preparation(data, values)
        record = self.monitor.observe(volume, rows, self.model.at_baseline(volume))
        if not record.censored:
            if self._keep:
                self.kept.append(values.copy())
            self.fitting.commit(rows, volume - self.volumes[-1] - 1 if self.volumes else 0)
            self.volumes.append(volume)
            self.rows.append(rows[0])
        self.table.append(record._columns())
        self.next_volume = volume + 1
        return record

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

    def _start(self, first: Array, index: Array | None = None) -> None:
        settings, model = self.settings, self.model
        self.preparation = Preparation(settings, self.info.grid, first, self.threads, index)
        self.monitor = Monitor(settings, model, self.preparation, self.regions, self.warnings)
        paired = first.dtype.kind == "c"
        self.fitting = Fitting(model, self.info, self.preparation.index, paired, self.threads)

    def add_events(self, events: list[Event]) -> None:
        """Model more events from the next frame on. Frames in the fit keep the rows they had."""
        self.paradigm = replace(self.paradigm, pushed=(*self.paradigm.pushed, *events))
        before, self.model = self.model, build_model(self.settings, self.paradigm, self.info)
        if self.volumes:
            recent = np.arange(max(self.volumes[-1] - 60, 0), self.volumes[-1] + 1)
            missed = np.abs(self.model.design.rows(recent) - before.design.rows(recent)).max()
            if missed > 0.05 * max(abs(event.amplitude) for event in events):
                self.warnings.append(
                    f"An event at {min(events).onset:g} s came after its response had begun. "
                    "The frames analysed before then are modelled without it."
                )

    def layout(self) -> Layout:
        """Return the mask as it stands."""
        index = self.preparation.index
        return Layout(self.info.grid.shape, index, self.preparation.screen.usable(index))

    def maps(self) -> dict[str, ContrastMap]:
        """Test and threshold every contrast that can be estimated so far."""
        if not self.volumes:
            return {}
        estimator, layout = self.fitting.estimator(), self.layout()
        return {
            name: self.judge(name, statistic, layout)
            for name, weights in self.model.contrasts.items()
            if (statistic := estimator.test(weights))
        }

    def state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Copy the analysis into what JSON can hold, and arrays or lists of them."""
        notes = {"next_volume": self.next_volume, "volumes": self.volumes[:]}
        notes |= {"table": self.table[:], "warnings": self.warnings[:]}
        if not self.table:
            return notes, {}
        arrays = {
            "first": self.preparation.first,
            "index": self.preparation.index,
            "rows": self.rows[:],
        }
        arrays |= nest("monitor", self.monitor.state())
        return notes, arrays | nest("estimator", self.fitting.estimator().state())

    def restore(self, notes: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        """Return to a saved state."""
        self.next_volume, self.volumes = notes["next_volume"], notes["volumes"]
        self.table, self.warnings[:] = notes["table"], notes["warnings"]
        if self.table:
            self._start(arrays["first"], arrays["index"])
            self.rows = list(arrays["rows"])
            self.monitor.restore(unnest("monitor", arrays))
            self.fitting.estimator().restore(unnest("estimator", arrays))
