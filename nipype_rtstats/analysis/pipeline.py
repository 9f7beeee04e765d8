"""The pipeline that a fit and a stream share: frames in, thresholded maps out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.fitting import Fitting
from nipype_rtstats.analysis.history import Growth, TimeCourses
from nipype_rtstats.analysis.judging import Judge
from nipype_rtstats.analysis.maps import ContrastMap, Layout
from nipype_rtstats.analysis.model import build_model
from nipype_rtstats.analysis.monitor import Monitor
from nipype_rtstats.analysis.paradigm import Paradigm
from nipype_rtstats.analysis.preparation import Preparation
from nipype_rtstats.analysis.record import FrameRecord
from nipype_rtstats.analysis.regions import read_regions
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.analysis.stopping import StoppingRule
from nipype_rtstats.design import Event
from nipype_rtstats.estimators import Statistic
from nipype_rtstats.estimators.state import nest, unnest
from nipype_rtstats.io.run import Frame, RunInfo
from nipype_rtstats.kernels.threads import default_threads

_NOISE_CHECK_EVERY, _NOISE_CHECK_VOXELS = 100, 2000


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
        self.stopping: StoppingRule | None = None
        self.time_courses: TimeCourses | None = None
        self.growth = Growth()
        self._unsettled: Array | None = None
        self._remembers = settings.report or getattr(settings, "dashboard", False)
        self._maps: dict[str, ContrastMap] | None = None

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
        evidence = self.table[-1].get("evidence") if self.table else 0.0
        if not record.censored:
            if self._keep:
                self.kept.append(values.copy())
            self._unsettled = values
            evidence = self._fit(record, rows)
        if self.stopping:
            record = replace(record, evidence=evidence)
        self.table.append(record._columns())
        self.next_volume = volume + 1
        return record

    def _fit(self, record: FrameRecord, rows: Array) -> float | None:
        """Put the prepared frame into the fit; return the stopping rule's progress."""
        gap = record.volume - self.volumes[-1] - 1 if self.volumes else 0
        self.fitting.commit(rows, gap)
        self.volumes.append(record.volume)
        self.rows.append(rows[0])
        self._maps = None
        looks = self.judge.sequential or (self.stopping and self.stopping.needs_maps)
        maps = self.maps() if looks else {}
        return self.stopping.update(record, rows[0], gap, maps) if self.stopping else None

    def settle(self) -> None:
        """Do the last frame's bookkeeping. Call it after each `push`, once results are out."""
        values, self._unsettled = self._unsettled, None
        if values is None:
            return
        if self._remembers:
            self.time_courses = self.time_courses or TimeCourses(values, self.model.task_columns)
            self.time_courses.add(self.volumes[-1], values, self.rows[-1])
        if self.settings.report and not self._keep and self.growth.due():
            self.growth.add(self.volumes[-1], self.maps())
        self.fitting.settle()
        if len(self.volumes) % _NOISE_CHECK_EVERY == 0:
            self.check_noise(1 + len(self.preparation.index) // _NOISE_CHECK_VOXELS)

    @property
    def ended(self) -> bool:
        """Whether the stopping rule has ended the run."""
        return bool(
            self.settings.end_on_stop and self.stopping and self.stopping.met_at is not None
        )

    def check_noise(self, every: int = 1) -> Statistic | None:
        """Test the noise model in every so many blocks of voxels, and warn once if it fails."""
        statistic, order = self.fitting.whiteness(every), self.fitting.noise_order
        subject = f"The noise is not {f'AR({order})' if order else 'white'}"
        if statistic and not any(warning.startswith(subject) for warning in self.warnings):
            tested = statistic.p[statistic.value > 0]
            # Among a handful of voxels, one failure is chance.
            if (failing := np.count_nonzero(tested < 0.01)) > 0.1 * len(tested) + 2:
                remedy = "a higher --ar-order" if self.settings.method == "ar" else "--method ar"
                self.warnings.append(
                    f"{subject} in {failing / len(tested):.0%} of voxels after {len(self.volumes)} "
                    f"frames (p < 0.01), so p-values may be wrong. Try {remedy}, or confounds."
                )
        return statistic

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
        self.fitting = Fitting(
            settings, model, self.info, self.preparation.index, paired, self.threads
        )
        if settings.stop_on:
            self.stopping = StoppingRule(settings, model, self.regions, len(self.preparation.index))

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
        if self._maps is None and self.volumes:
            estimator, layout = self.fitting.estimator(), self.layout()
            self._maps = {
                name: self.judge(name, statistic, layout, self.volumes[-1])
                for name, weights in self.model.contrasts.items()
                if (statistic := estimator.test(weights))
            }
        return self._maps or {}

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
        arrays |= nest("declared", self.judge.state(self.model.labels))
        arrays |= nest("stopping", self.stopping.state() if self.stopping else {})
        return notes, arrays | self.fitting.state()

    def restore(self, notes: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        """Return to a saved state."""
        self.next_volume, self.volumes = notes["next_volume"], notes["volumes"]
        self.table, self.warnings[:] = notes["table"], notes["warnings"]
        if self.table:
            self._start(arrays["first"], arrays["index"])
            self.rows = list(arrays["rows"])
            self.monitor.restore(unnest("monitor", arrays))
            self.fitting.restore(arrays)
            self.judge.restore(unnest("declared", arrays), self.model.labels)
            if self.stopping:
                self.stopping.restore(unnest("stopping", arrays))
