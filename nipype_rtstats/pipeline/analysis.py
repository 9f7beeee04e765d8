"""The way into the pipeline, for a fit and a stream alike."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.design import Event
from nipype_rtstats.io.run import Frame
from nipype_rtstats.model.build import build_model
from nipype_rtstats.pipeline.line import Pipeline
from nipype_rtstats.pipeline.log import RunLog
from nipype_rtstats.pipeline.maps import ContrastMap
from nipype_rtstats.pipeline.setup import Head, Setup
from nipype_rtstats.pipeline.step import Step, WorkingFrame, channels_of


class Analysis:
    """Checks each frame, gives it its design rows, and sends it down the `Pipeline`.

    Parameters
    ----------
    deliver
        The caller's step, which gets each frame as soon as its result is known.

    Attributes
    ----------
    setup
        As it was given, but for the events that have been added since.
    pipeline
        None until the first kept frame has shown where the head is.
    """

    def __init__(self, setup: Setup, deliver: Step | None = None) -> None:
        self.setup, self._deliver = setup, deliver
        self.log = RunLog([*setup.info.warnings, *setup.model.warnings])
        self.pipeline: Pipeline | None = None

    def push(self, frame: Frame) -> bool:
        """Take the next frame; return False if it is discarded, or censored by number."""
        settings, model, log = self.setup.settings, self.setup.model, self.log
        data, volume = self._checked(frame), frame.volume
        if volume < settings.discard or volume in settings.censor:
            log.next_volume = volume + 1
            return False
        working = WorkingFrame(
            volume,
            frame.complete_at,
            channels_of(data),
            model.rows(volume),
            gap=volume - log.volumes[-1] - 1 if log.volumes else 0,
            baseline=model.at_baseline(volume),
        )
        self.pipeline = self.pipeline or self._make_pipeline(data)
        self.pipeline.take(working)
        return True

    def _checked(self, frame: Frame) -> Array:
        data, info, method = np.asarray(frame.data), self.setup.info, self.setup.settings.detector
        if data.shape != tuple(info.grid.shape) or data.dtype.kind not in "iufc":
            raise InputError(
                f"Volume {frame.volume} has shape {data.shape} and type {data.dtype}, but "
                f"{info.name} has numbers of shape {info.grid.shape}."
            )
        if frame.volume < self.log.next_volume:
            raise InputError(
                f"Volume {frame.volume} came when volume {self.log.next_volume} or a later one was "
                "due. Give each volume once, in order."
            )
        if not method.needs_phase():
            return np.abs(data) if data.dtype.kind == "c" else data
        if data.dtype.kind != "c":
            raise InputError(
                f"The {method.name} method needs the phase, and {info.name} has none. Give --phase "
                "or --imaginary, or a complex image; or choose another method."
            )
        return data

    def _make_pipeline(self, first: Array, index: Array | None = None) -> Pipeline:
        head = Head.find(self.setup.settings, self.setup.info.grid, first, index)
        return Pipeline(self.setup, head, self.log, self._deliver)

    @property
    def ended(self) -> bool:
        """Whether the stopping rule has ended the run."""
        rule = self.pipeline.stopping if self.pipeline else None
        return self.setup.settings.end_on_stop and rule is not None and rule.met_at is not None

    def maps(self) -> dict[str, ContrastMap]:
        """Return the map of every contrast that can be estimated so far."""
        return self.pipeline.threshold.maps() if self.pipeline else {}

    def add_events(self, events: list[Event]) -> None:
        """Model more events from the next frame on. Frames in the fit keep the rows they had."""
        before, volumes = self.setup, self.log.volumes
        paradigm = replace(before.paradigm, pushed=(*before.paradigm.pushed, *events))
        model = build_model(before.settings, paradigm, before.info)
        self.setup = replace(before, paradigm=paradigm, model=model)
        if volumes:
            recent = np.arange(max(volumes[-1] - 60, 0), volumes[-1] + 1)
            missed = np.abs(model.design.rows(recent) - before.model.design.rows(recent)).max()
            if missed > 0.05 * max(abs(event.amplitude) for event in events):
                self.log.warnings.append(
                    f"An event at {min(events).onset:g} s came after its response had begun. "
                    "The frames analysed before then are modelled without it."
                )

    def state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Copy the analysis into what JSON can hold, and arrays or lists of them."""
        log = self.log
        notes = {"next_volume": log.next_volume, "volumes": log.volumes[:]}
        notes |= {"table": log.table[:], "warnings": log.warnings[:]}
        if self.pipeline is None:
            return notes, {}
        head = self.pipeline.head
        arrays = {"first": head.first, "index": head.index, "rows": log.rows[:]}
        return notes, arrays | self.pipeline.state()

    def restore(self, notes: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        """Return to a saved state."""
        log = self.log
        log.next_volume, log.volumes = notes["next_volume"], notes["volumes"]
        log.table, log.warnings[:] = notes["table"], notes["warnings"]
        if "first" in arrays:
            log.rows = list(arrays["rows"])
            self.pipeline = self._make_pipeline(arrays["first"], arrays["index"])
            self.pipeline.restore(arrays)
