"""The real-time runner."""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from nipype_rtstats._errors import InputError, RtstatsError, listing
from nipype_rtstats._types import PathLike
from nipype_rtstats.analysis.folder import OutputFolder
from nipype_rtstats.analysis.maps import ContrastMap
from nipype_rtstats.analysis.paradigm import Paradigm
from nipype_rtstats.analysis.pipeline import Analysis
from nipype_rtstats.analysis.rehearsal import rehearse
from nipype_rtstats.analysis.settings import StreamSettings
from nipype_rtstats.design.events import Event, check_event
from nipype_rtstats.io.run import Frame, RunInfo
from nipype_rtstats.realtime.checkpoint import describe_run
from nipype_rtstats.realtime.dashboard import RunState, serve
from nipype_rtstats.realtime.event_listener import EventListener
from nipype_rtstats.realtime.interrupts import Interrupts, handling
from nipype_rtstats.realtime.opening import describe_array, open_source
from nipype_rtstats.realtime.publisher import Publisher
from nipype_rtstats.realtime.result import FrameResult
from nipype_rtstats.realtime.sinks import Sink
from nipype_rtstats.realtime.source import Source
from nipype_rtstats.realtime.storage import Storage

_MOST_WARNINGS = 500
_STALEST_MAP = 1.0  # seconds, while catching up


class Runner:
    """Takes the frames of one run, and gives a `FrameResult` for each.

    Making it checks the options and compiles the kernels, so make it before the scan starts.

    Parameters
    ----------
    out
        The output folder. Without one, nothing is written.
    events
        Events files, or `Event` objects, or tuples of their fields.
    affine
        Voxels to RAS millimetres, for frames that are plain arrays.
    sinks
        `Sink` objects, or functions that take a result. Each runs on a thread of its own.
    **options
        The options of ``rtstats stream``, with underscores.

    Attributes
    ----------
    summary_file, dashboard_url
        The run's summary.json, once it is written; and the live page's address, if there is one.

    Examples
    --------
    >>> frames = np.random.default_rng(0).normal(100, 1, (60, 4, 4, 4))
    >>> frames[22:32, 1, 2, 3] += 9
    >>> runner = Runner(events=[(40, 20, "tap")], tr=2, threshold="bonferroni:0.01")
    >>> *_, last = runner.run(frames)
    >>> np.argwhere(last.maps["tap"].thresholded)
    array([[1, 2, 3]])
    """

    def __init__(
        self,
        out: PathLike | None = None,
        *,
        events: Any = (),
        affine: ArrayLike | None = None,
        sinks: Iterable[Sink | Callable[[FrameResult], object]] = (),
        **options: Any,
    ) -> None:
        given: list[Any] = [events] if isinstance(events, str | os.PathLike) else list(events or ())
        files = [item for item in given if isinstance(item, str | os.PathLike)]
        self._settings = settings = StreamSettings.from_options({**options, "events": files})
        if out is None and (settings.resume or settings.save_bold or settings.snapshot_every):
            raise InputError("resume, save_bold and snapshot_every need an output folder.")
        direct = [item for item in given if not isinstance(item, str | os.PathLike)]
        self._paradigm = Paradigm.load(settings, direct)
        rehearse(settings, self._paradigm)

        self.summary_file: Path | None = None
        self._out, self._affine = out, affine
        self._analysis: Analysis | None = None
        self._storage: Storage | None = None
        self._source: Source | None = None
        self._path: Path | None = None
        self._maps: Mapping[str, ContrastMap] = {}
        self._mapped = (-1, -math.inf)  # the last volume in the maps, and when they were made
        self._clock: tuple[float, float] | None = None  # a time of the run, and perf_counter then
        self._next = self._told = 0
        self._finished = self._stopped = False
        # Other threads append to these two.
        self._alerts: deque[str] = deque(maxlen=_MOST_WARNINGS)
        self._new_events: deque[Event] = deque()
        self._interrupts = Interrupts()
        self._live, warn = RunState(lambda: self.warnings), self._alerts.append
        with ExitStack() as opened:
            if address := settings.listen_events:
                listener = EventListener(address, settings.allow, self.add_event, warn)
                opened.callback(listener.close)
            self.dashboard_url = opened.enter_context(serve(self._live, settings, warn))
            self._publisher = Publisher(settings, sinks, warn)
            self._open = opened.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.finish()

    def run(self, source: Source | PathLike | Iterable[Frame | ArrayLike]) -> Iterator[FrameResult]:
        """Yield a result for each analysed volume, and `finish` however the run ends.

        `source` is what ``rtstats stream`` takes, a `Source`, or any iterable of frames.
        """
        with handling(self._interrupts.receive), threadpool_limits(1, "blas"), self:
            if isinstance(source, str | os.PathLike):
                self._path = None if "://" in os.fspath(source) else Path(source)
                source = open_source(source, self._settings)
                self._open.callback(getattr(source, "close", source.stop))
            frames = self._follow(source) if isinstance(source, Source) else source
            for frame in () if self._complete() else frames:
                if result := self.push(frame):
                    yield result
                if self._complete():
                    break

    def _follow(self, source: Source) -> Iterable[Frame]:
        self._source = source
        self._claim(
            getattr(source, "prefix", "")
        )  # now, and not when the subject is in the scanner
        saved = self._storage and self._storage.checkpoint
        if saved and saved.notes["run"]["identity"] and hasattr(source, "resume"):
            source.resume(saved.notes["run"]["identity"], saved.notes["next_volume"])
        info = None if self._stopped else source.open()
        if info is None:
            if self._stopped:
                return ()
            if self._path and not self._path.exists():
                raise InputError(
                    f"{self._path} does not exist, and did not appear. Check the path."
                )
            raise InputError(" ".join(["No volume came.", *source.warnings]))
        self._start(info)
        if self._storage and self._analysis and saved and info.identity:
            self._storage.accept(None, self._analysis)
        return source.frames()

    def _complete(self) -> bool:
        ended = self._analysis is not None and self._analysis.ended
        return ended or self._stopped or self._next >= (self._settings.frames or math.inf)

    def _claim(self, prefix: str) -> None:
        if self._out is not None and self._storage is None:
            folder = OutputFolder(self._out, prefix, self._settings.save_bold)
            self._storage = Storage(
                folder, self._settings, self._paradigm, self._alerts.append, self._path
            )
            self._open.callback(self._storage.release)

    def _start(self, info: RunInfo) -> Analysis:
        self._claim(info.prefix)
        pushed = tuple(self._storage.pushed_events()) if self._storage else ()
        if saved := self._storage and self._storage.checkpoint:
            saved.check_same("run", describe_run(info))
        analysis = Analysis(self._settings, replace(self._paradigm, pushed=pushed), info)
        if saved:
            analysis.restore(saved.notes, saved.arrays)
            if info.identity:
                self._next = analysis.next_volume
        self._analysis = analysis
        return analysis

    def push(self, frame: Frame | ArrayLike) -> FrameResult | None:
        """Analyse a `Frame`, or a 3D array as the next volume.

        Returns None for a volume that is discarded, was analysed before a resume, or comes after
        the end of the run.
        """
        if self._finished:
            raise RtstatsError("This run has finished. Make a new Runner for the next one.")
        if not isinstance(frame, Frame):
            frame = Frame(self._next, np.asarray(frame))
        with self._interrupts.held():
            analysis = self._analysis or self._start(
                describe_array(frame, self._affine, self._settings)
            )
            self._next, storage = frame.volume + 1, self._storage
            if storage:
                storage.accept(frame, analysis)
            resumed = storage and storage.checkpoint and frame.volume < analysis.next_volume
            if resumed or analysis.ended or frame.volume >= (self._settings.frames or math.inf):
                return None
            self._take_events(analysis, frame)
            self._live.arrive(frame.volume, analysis.model.timing.tr)
            result = self._analyse(analysis, frame)
            analysis.settle()
            self._live.show(analysis, self._maps, self._mapped[0])
            if storage:
                storage.add_frame(frame)
                storage.keep_up(analysis)
            return result

    def _analyse(self, analysis: Analysis, frame: Frame) -> FrameResult | None:
        record = analysis.push(frame)
        if record is None:
            return None
        every, now = self._settings.snapshot_every, time.perf_counter()
        snapshot = bool(every and len(analysis.table) % every == 0)
        # A frame that has waited longer than a TR has a successor waiting. It is absorbed like any
        # other, but maps are the costly part and would be out of date at once.
        behind = now - frame.complete_at > (analysis.model.timing.tr or math.inf)
        if snapshot or not behind or now - self._mapped[1] > _STALEST_MAP:
            self._maps, self._mapped = analysis.maps(), (frame.volume, now)
        result = FrameResult(
            **vars(record),
            maps=self._maps,
            maps_volume=self._mapped[0],
            warnings=self._gather_warnings(),
            latency_ms=1000 * (time.perf_counter() - frame.complete_at),
        )
        self._publisher.send(result)
        analysis.table[-1]["latency_ms"] = round(result.latency_ms, 3)
        if self._storage:
            self._storage.add_result(analysis, self._maps, snapshot)
        return result

    @property
    def warnings(self) -> tuple[str, ...]:
        """All warnings so far, those from before the first frame too. Safe in any thread."""
        known = self._analysis.warnings if self._analysis else ()
        heard = self._source.warnings if self._source else ()
        return tuple(dict.fromkeys([*known, *heard, *self._alerts.copy()]))

    def _gather_warnings(self) -> tuple[str, ...]:
        """Enter the source's and the threads' warnings in the analysis; return all that are new."""
        assert self._analysis is not None
        known = self._analysis.warnings
        heard = [self._alerts.popleft() for _ in range(len(self._alerts))]
        for warning in (*(self._source.warnings if self._source else ()), *heard):
            if len(known) < _MOST_WARNINGS and warning not in known:
                known.append(warning)
        new, self._told = known[self._told :], len(known)
        return tuple(new)

    def add_event(
        self, onset: float | None, duration: float, condition: str = "task", amplitude: float = 1.0
    ) -> None:
        """Model an event from the next frame on. Safe in any thread.

        The condition must be in the events or in the `condition` option. An `onset` of None means
        now, as judged from when the last volume came.
        """
        if condition not in (known := self._paradigm.all_conditions()):
            raise InputError(
                f"Unknown condition {condition!r}. Choose from {listing(known)}, or declare it "
                "with --condition before the run."
            )
        if onset is None:
            if self._clock is None:
                raise InputError("An event needs its onset until the first volume has come.")
            onset = self._clock[0] + time.perf_counter() - self._clock[1]
        self._new_events.append(check_event((onset, duration, condition, amplitude)))

    def _take_events(self, analysis: Analysis, frame: Frame) -> None:
        end = analysis.info.start_time + (frame.volume + 1) * (analysis.model.timing.tr or 0.0)
        self._clock = end, frame.complete_at
        if self._new_events:
            analysis.add_events([self._new_events.popleft() for _ in range(len(self._new_events))])
            if self._storage:
                self._storage.add_events(analysis.paradigm.pushed)

    def stop(self) -> None:
        """End `run` after the current frame. Safe in any thread, and in a signal handler."""
        self._stopped = True
        if self._source:
            self._source.stop()

    def finish(self) -> Path | None:
        """Write the results so far and close the sinks; return `summary_file`."""
        if not self._finished:
            self._finished = True
            with self._interrupts.held(), self._open:
                self.stop()
                if self.dashboard_url:
                    self._live.end(self._analysis)
                self._publisher.close()
                if self._storage and self._analysis:
                    self.summary_file = self._storage.finish(self._analysis, self._gather_warnings)
        return self.summary_file
