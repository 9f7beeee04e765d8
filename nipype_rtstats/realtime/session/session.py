"""The session: a runner for each run that comes."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from nipype_rtstats._errors import InputError, RtstatsError
from nipype_rtstats._types import PathLike
from nipype_rtstats.io.run import RunInfo
from nipype_rtstats.realtime.dashboard.session import SessionBoard, serve_session
from nipype_rtstats.realtime.interrupts import handling
from nipype_rtstats.realtime.result import FrameResult
from nipype_rtstats.realtime.session.aftermath import Aftermath
from nipype_rtstats.realtime.session.checks import check_runs
from nipype_rtstats.realtime.session.inheritance import options_for
from nipype_rtstats.realtime.session.plan import OF_THE_SESSION, Plan, PlannedRun, read_plan
from nipype_rtstats.realtime.session.record import folder_of, open_record
from nipype_rtstats.realtime.session.runs import SessionRun
from nipype_rtstats.realtime.session.schedule import Schedule
from nipype_rtstats.realtime.session.turn import OpenedSource, Turn
from nipype_rtstats.realtime.sinks.base import Sink
from nipype_rtstats.realtime.sources.base import Closable, Source
from nipype_rtstats.realtime.sources.choice import open_visit
from nipype_rtstats.realtime.sources.folder_visit import FolderVisit
from nipype_rtstats.realtime.sources.visit import Visit
from nipype_rtstats.report.session import write_session_report
from nipype_rtstats.results.output_folder import OutputFolder
from nipype_rtstats.results.privacy import Redactor
from nipype_rtstats.settings.stream import StreamSettings

_REPEATED = "It was repeated."


class Session:
    """Analyses each functional run of a visit into ``run-01``, ``run-02`` and so on.

    Making it checks every run's options and compiles the kernels, so make it before the subject
    arrives. The first whole run is the others' reference, and a run that fails stops no other.

    Parameters
    ----------
    out
        The session's folder.
    plan
        A TOML file with the runs in order. Without one, every run takes the same options.
    runs
        End after so many runs; aborted ones do not count. Default: the plan's end, or `stop`.
    sinks
        `Sink` objects, or functions that take a result. They get the results of all runs.
    **options
        The options of ``rtstats stream``, with underscores. A run's own in the plan win.

    Attributes
    ----------
    dashboard_url : str or None
        The live page's address, with the ``dashboard`` option.
    report_file : Path or None
        The session's report, once it is written.

    Examples
    --------
    >>> with Session("visit", plan="plan.toml") as session:  # doctest: +SKIP
    ...     for number, result in session.run("export"):
    ...         print(number, result.volume)
    """

    def __init__(
        self,
        out: PathLike,
        *,
        plan: PathLike | None = None,
        runs: int | None = None,
        sinks: Iterable[Sink | Callable[[FrameResult], object]] = (),
        **options: Any,
    ) -> None:
        if runs is not None and (not isinstance(runs, int) or runs < 1):
            raise InputError(f"runs is {runs!r}. Give a whole number, 1 or more.")
        whole = Plan(options) if plan is None else read_plan(plan, options)
        self._is_planned, self._schedule = bool(whole.runs), Schedule(whole, runs)
        self._settings = settings = _of_the_session(whole.shared)
        check_runs(self._schedule, self._is_planned)

        self.report_file: Path | None = None
        self._out, self._redact = Path(out), Redactor(settings, out)
        self._sinks = list(sinks)
        self._lock = threading.RLock()  # for the record, which the page's threads change too
        self._visit: Visit | None = None
        self._source: Source | None = None
        self._turn: Turn | None = None
        self._run_warnings: list[str] = []
        self._stopped = self._finished = self._held_open = self._repeat_it = False
        self._board = SessionBoard(lambda: self.runs, self._own_warnings, self.repeat, self.skip)
        with ExitStack() as opened:
            opened.enter_context(OutputFolder(out).locked())
            self._record = open_record(self._out, settings.resume, settings.overwrite)
            self._aftermath = Aftermath(self._out, self._warn)
            self._aftermath.catch_up(self._record.runs, settings.report)
            serving = serve_session(self._board, settings, self._warn)
            self.dashboard_url = opened.enter_context(serving)
            self._open = opened.pop_all()

    def __enter__(self) -> Self:
        self._held_open = True
        return self

    def __exit__(self, *error: object) -> None:
        self._held_open = False
        self.finish()

    def run(self, source: PathLike) -> Iterator[tuple[int, FrameResult]]:
        """Follow the scanner until the session ends, and then `finish`. Ctrl-C ends it too.

        Parameters
        ----------
        source : path or str
            A folder that the scanner fills, or ``afni://HOST:PORT``. Runs that had ended in the
            folder before this call are passed over.

        Yields
        ------
        number : int
            The run's number, from 1.
        result : FrameResult
            One per volume that is not discarded. Nothing is analysed until you iterate.
        """
        self._prepare(source)
        return self._follow()

    def _prepare(self, source: PathLike) -> None:
        if self._finished or self._visit:
            raise RtstatsError("This session has had its source. Make a new Session.")
        try:
            self._redact.hide_scan([os.fspath(source)])
            self._visit = open_visit(source, self._settings, self._record.source)
            if (resumed := self._resumed()) and not isinstance(self._visit, FolderVisit):
                self._give_up(resumed)  # a connection does not send it again
            self._save()
        except BaseException:
            self.finish()
            raise

    def _follow(self) -> Iterator[tuple[int, FrameResult]]:
        assert self._visit is not None
        try:
            with handling(lambda _: self.stop()):
                while not self._stopped and (awaited := self._awaited()):
                    yield from self._take_a_turn(self._visit, awaited)
        finally:
            self.finish()

    def _awaited(self) -> PlannedRun | None:
        with self._lock:
            if resumed := self._resumed():
                return self._schedule.named(resumed.name)
            return next(iter(self._schedule.to_come(self._record.runs)), None)

    def _resumed(self) -> SessionRun | None:
        number = self._record.unfinished
        return next((run for run in self._record.runs if number and run.number == number), None)

    def _take_a_turn(self, visit: Visit, awaited: PlannedRun) -> Iterator[tuple[int, FrameResult]]:
        resumed = self._resumed()
        number = self._record.unfinished or self._record.next_number()
        self._source = source = visit.next_run()
        prepared_for = self._record.runs[:]
        turn = self._new_turn(awaited, number, resume=bool(resumed))
        info = None if self._stopped else source.open()
        if info is None:
            turn.withdraw()
            self._turn = None
            return
        with self._lock:
            if resumed and not _goes_on(turn, info):
                self._give_up(resumed)
                resumed, number = None, self._record.next_number()
            planned = awaited if resumed else self._match(visit.description, number)
            if planned is not awaited or prepared_for != self._record.runs:
                turn.withdraw()
                turn = self._new_turn(planned, number, resume=False)
            self._record.put(replace(turn.progress(), state="running"))
            self._record.unfinished, self._repeat_it = number, False
        self._save()
        live = self._aftermath.evidence.live(planned.task, turn.analysis)
        self._board.show_combined(number, live.z_maps)
        failure = ""
        try:
            for result in turn.run(OpenedSource(source, info)):
                live.take(result)
                yield number, result
        except Exception as error:  # whatever it is, the next run must still be received
            failure = self._redact(f"{error}" or type(error).__name__)
        self._conclude(turn, failure)

    def _give_up(self, run: SessionRun) -> None:
        problem = "The session was interrupted, and the rest of it did not come."
        self._record.put(replace(run, state="aborted", problem=problem))
        self._record.unfinished = None

    def _match(self, description: str, number: int) -> PlannedRun:
        planned = self._schedule.match(description, self._record.runs)
        if planned is self._schedule.unplanned:
            self._warn(
                f"Run {number} has a series description that no run of the plan expects. It is "
                "only monitored, with NO MAPS and NO FEEDBACK."
            )
        elif self._is_planned:
            for run in self._record.runs[:]:
                if run.name == planned.name and run.state == "done":
                    self._supersede(run)
        return planned

    def _new_turn(self, planned: PlannedRun, number: int, *, resume: bool) -> Turn:
        """Make the run's runner; if that fails, one that at least receives and monitors it."""
        entry = SessionRun(planned.name, "waiting", number, folder_of(self._out, number))
        senders = [getattr(sink, "send", sink) for sink in self._sinks]
        make = partial(Turn, sinks=senders, draw_report=self._aftermath.draw_report)
        mode, warnings = {"resume": resume, "overwrite": True}, list[str]()
        try:
            options = options_for(planned, self._record, warnings.append)
            turn = make(replace(entry, task=planned.task), options | mode)
        except (RtstatsError, OSError) as error:
            warnings.append(f"SWITCHED OFF: the run's options, so there are NO MAPS. {error}")
            turn = make(entry, self._schedule.unplanned.options | mode)
        for warning in warnings:
            turn.warn(warning)
        self._turn, turn.dashboard_url = turn, self.dashboard_url
        self._board.attach(number, turn.page)
        return turn

    def _conclude(self, turn: Turn, failure: str) -> None:
        with self._lock:
            run, record = turn.outcome(self._is_planned), self._record
            if failure:
                run = replace(run, state="failed", problem=failure)
            elif self._repeat_it:
                run = replace(run, state="aborted", problem=_REPEATED)
            if run.problem:
                self._warn(f"Run {run.number} is {run.state}. {run.problem}")
            record.put(run)
            self._run_warnings, self._turn = list(self._all_run_warnings()), None
            if not (self._stopped and run.state == "aborted"):
                record.unfinished = None
            if (
                run.state == "done"
                and self._schedule.named(run.name) is not self._schedule.unplanned
            ):
                record.reference = record.reference or run.number
            self._aftermath.combine(record.runs)
        if analysis := turn.analysis():
            self._aftermath.export(run, analysis.setup)
        if isinstance(self._visit, FolderVisit) and record.unfinished is None:
            self._visit.end_run()
        self._save()

    def _supersede(self, run: SessionRun) -> None:
        self._record.put(replace(run, state="aborted", problem=_REPEATED))
        self._aftermath.combine(self._record.runs)

    def repeat(self) -> None:
        """Have the run that is under way, or else the last, scanned again. Safe in any thread.

        Its results are kept, but it counts as aborted.

        Raises
        ------
        InputError
            If there is no such run, or the session has ended.
        """
        with self._lock:
            scanned = [run for run in self._record.runs if run.number]
            if self._finished or not scanned:
                raise InputError("There is no run to repeat now.")
            if scanned[-1].state == "running":
                self._repeat_it = True
            else:
                self._supersede(scanned[-1])
            self._write()

    def skip(self) -> None:
        """Pass over the next run of the plan. Safe in any thread.

        Raises
        ------
        InputError
            If no planned run is left.
        """
        with self._lock:
            skipped = self._schedule.to_skip(self._record.runs)
            self._record.put(SessionRun(skipped.name, "skipped", task=skipped.task))
            self._write()
            if self._awaited() is None:
                self.stop()

    @property
    def runs(self) -> tuple[SessionRun, ...]:
        """The runs so far, and then those to come. Safe in any thread."""
        so_far, turn = self._record.runs[:], self._turn
        to_come = [] if self._finished else self._schedule.to_come(so_far)
        later = [SessionRun(run.name, "planned", task=run.task) for run in to_come]
        if turn is None:
            return (*so_far, *later)
        now = turn.progress()
        if now.number in [run.number for run in so_far]:
            return (*(now if run.number == now.number else run for run in so_far), *later)
        first = [replace(r, state="waiting", number=now.number) for r in later[:1]]
        return (*so_far, *first, *later[1:])

    @property
    def warnings(self) -> tuple[str, ...]:
        """The session's warnings so far, and then those of its runs. Safe in any thread."""
        return (*self._own_warnings(), *self._all_run_warnings())

    def _own_warnings(self) -> tuple[str, ...]:
        heard = self._visit.warnings if self._visit else ()
        return tuple(dict.fromkeys([*self._record.warnings, *map(self._redact, heard)]))

    def _all_run_warnings(self) -> tuple[str, ...]:
        turn = self._turn
        latest = [f"Run {turn.number}: {text}" for text in turn.warnings] if turn else []
        return (*self._run_warnings, *latest)

    def _warn(self, text: str) -> None:
        self._record.warnings.append(self._redact(text))

    def _save(self) -> None:
        with self._lock:
            if isinstance(self._visit, FolderVisit):
                self._record.source = self._visit.state()
            self._write()

    def _write(self) -> None:
        self._record.warnings[:] = self._own_warnings()
        try:
            self._record.save()
        except RtstatsError as error:
            self._warn(f"The session could not be resumed if it were killed. {error}")

    def stop(self) -> None:
        """End the session after the current frame. Safe in any thread, and in a signal handler."""
        self._stopped = True
        if source := self._source:
            source.stop()

    def finish(self) -> Path | None:
        """End the session, and write its report. `run` calls it; a second call does nothing more.

        Inside ``with session:`` the dashboard stays up until the block is left.

        Returns
        -------
        Path or None
            The report. None if no run came, or without the ``report`` option.
        """
        try:
            if not self._finished:
                self._finished = True
                self._wind_up()
        finally:
            if not self._held_open:
                self._open.close()
        return self.report_file

    def _wind_up(self) -> None:
        self.stop()
        if turn := self._turn:  # the caller has left the loop
            turn.finish()
            self._conclude(turn, "")
        if self._visit:
            self._visit.close()
        for sink in self._sinks:
            if isinstance(sink, Closable):
                sink.close()
        self._aftermath.finish()
        self._board.end()
        if self._visit:
            self._write()
        if self._settings.report and any(run.number for run in self._record.runs):
            self.report_file = write_session_report(self._out, self.runs, self._own_warnings())


def _goes_on(turn: Turn, info: RunInfo) -> bool:
    try:
        return turn.continues(info)
    except InputError:  # its checkpoint is damaged, or of other settings
        return False


def _of_the_session(shared: dict[str, Any]) -> StreamSettings:
    """Return the shared options that stand alone; the others may need a run's own to be valid."""
    return StreamSettings(**{k: v for k, v in shared.items() if k in (*OF_THE_SESSION, "report")})
