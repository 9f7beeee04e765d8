"""The real-time runner."""

import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from nipype_rtstats._errors import InputError, RtstatsError
from nipype_rtstats._types import PathLike
from nipype_rtstats.analysis.folder import OutputFolder
from nipype_rtstats.analysis.paradigm import Paradigm
from nipype_rtstats.analysis.pipeline import Analysis
from nipype_rtstats.analysis.rehearsal import rehearse
from nipype_rtstats.analysis.results import write_results
from nipype_rtstats.analysis.settings import StreamSettings
from nipype_rtstats.io.run import Frame, Grid, RunInfo
from nipype_rtstats.io.tables import format_row
from nipype_rtstats.realtime.opening import open_source
from nipype_rtstats.realtime.result import FrameResult
from nipype_rtstats.realtime.source import Source
from nipype_rtstats.report import write_report


class Runner:
    """Takes frames and yields results."""

    def __init__(
        self,
        out: PathLike | None = None,
        *,
        events: Any = (),
        affine: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        given: list[Any] = [events] if isinstance(events, str | os.PathLike) else list(events or ())
        files = [item for item in given if isinstance(item, str | os.PathLike)]
        self._settings = StreamSettings.from_options({**options, "events": files})
        self._paradigm = Paradigm.load(self._settings, [e for e in given if e not in files])
        self._out, self._affine = out, affine
        self._analysis: Analysis | None = None
        self._folder: OutputFolder | None = None
        self._source: Source | None = None
        self._maps: dict[str, Any] = {}
        self._told = self._heard = 0
        self._finished = self._stopped = False
        self.summary_file: Path | None = None
        rehearse(self._settings, self._paradigm)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.finish()

    def start(self, info: RunInfo) -> None:
        """Set the run's geometry and timing."""
        self._analysis = Analysis(self._settings, self._paradigm, info)
        if self._out is not None:
            self._folder = OutputFolder(self._out, info.prefix)
            self._folder.claim(self._settings.overwrite, self._settings.input_files())
            self._folder.clear()
            self._folder.file("frames.tsv").write_text(format_row(("volume", "latency_ms")))

    def push(self, frame: Frame | ArrayLike) -> FrameResult | None:
        """Analyse one volume."""
        if self._finished:
            raise RtstatsError("This run has finished. Make a new Runner for the next one.")
        if not isinstance(frame, Frame):
            frame = Frame(self._analysis.next_volume if self._analysis else 0, np.asarray(frame))
        if self._analysis is None:
            affine = np.eye(4) if self._affine is None else np.asarray(self._affine, float)
            self.start(RunInfo(Grid(frame.data.shape, affine)))
        assert self._analysis is not None
        if not self._analysis.push(frame):
            return None
        self._maps = self._analysis.maps()
        warnings = tuple(self._analysis.warnings[self._told :])
        self._told += len(warnings)
        latency = 1000 * (time.perf_counter() - frame.complete_at)
        if self._folder:
            with self._folder.file("frames.tsv").open("a") as handle:
                handle.write(format_row((frame.volume, round(latency, 3))))
        return FrameResult(frame.volume, self._maps, latency, warnings)

    def run(self, source: Source | PathLike | Iterable[Any]) -> Iterator[FrameResult]:
        """Yield a result for each analysed volume, then `finish`."""
        if isinstance(source, str | os.PathLike):
            source = open_source(source, self._settings)
        limit = self._settings.frames or np.inf
        try:
            frames: Any = source
            if hasattr(source, "frames"):
                self._source = source  # type: ignore[assignment]
                info = source.open()  # type: ignore[union-attr]
                if info is None:
                    raise InputError("No volume came. " + " ".join(source.warnings))  # type: ignore[union-attr]
                self.start(replace(info))
                frames = source.frames()
            with threadpool_limits(1, "blas"):
                for frame in frames:
                    if isinstance(frame, Frame) and frame.volume >= limit:
                        break
                    if result := self.push(frame):
                        yield result
                    if self._stopped or (self._analysis and self._analysis.next_volume >= limit):
                        break
        finally:
            self.finish()

    def stop(self) -> None:
        """End `run` after the current frame."""
        self._stopped = True
        if self._source:
            self._source.stop()

    def finish(self) -> Path | None:
        """Write the results."""
        if not self._finished and self._folder and self._analysis and self._analysis.volumes:
            self._analysis.warnings += self._source.warnings if self._source else []
            self.summary_file = write_results(self._analysis, self._maps, self._folder)
            if self._settings.report:
                write_report(self.summary_file)
        self._finished = True
        return self.summary_file
