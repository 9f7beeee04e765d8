"""Following a folder while a scanner fills it."""

import math
import re
import time
from collections.abc import Iterator
from pathlib import Path

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import PathLike
from nipype_rtstats.io.export.assembler import Assembler
from nipype_rtstats.io.export.survey import earlier_visits, reasons_for_nothing
from nipype_rtstats.io.run import Frame, RunInfo
from nipype_rtstats.realtime.sources.polling import FolderPoller

_POLL_INTERVAL = 0.003
_EARLIER_SCAN = 60.0  # Files this many seconds older than a run's first are left unread.
_SAMPLE = 150  # So many of the newest files show which series may still be growing.
_DIAGNOSE_AFTER = 3.0  # Seconds for which files may come without a volume before the user is told.
_REREAD_SHARE = 0.1  # Of the time, at most, goes on reading again the files that may be unfilled.


def _silence(info: RunInfo) -> float:
    """The seconds without a volume after which a run is taken to have ended."""
    return max(30.0, 10 * (info.tr or 0.0))


class FolderSource:
    """The volumes of one series in a folder: those already there, then those that arrive.

    Parameters
    ----------
    folder
        Where the scanner writes DICOM files or numbered 3D images. It may appear later.
    series
        A DICOM series' number or description, or the start of the images' names up to the
        number; ``phase`` for the most recent run's phase, ``phase:SERIES`` for another's.
        By default, the most recent functional series.
    new_series
        Pass over every series that is in the folder now, and wait for the next.
    idle_timeout
        Seconds without a new volume that end the run, or the wait for its first volume.
        None waits for the first volume for ever, and ends after 30 s or 10 TRs of silence,
        whichever is longer.
    missing_timeout
        Seconds to wait for a volume that is absent or damaged while later ones are there.
        None is two TRs, and at least 2 s.

    Attributes
    ----------
    warnings
        Missing volumes, unusable files and ignored series, appended as they are found.

    Examples
    --------
    >>> from nipype_rtstats.realtime import Runner
    >>> runner = Runner(out="live", events="events.tsv")  # doctest: +SKIP
    >>> for result in runner.run(FolderSource("export", new_series=True)):  # doctest: +SKIP
    ...     print(result.volume, result.dvars)
    """

    def __init__(
        self,
        folder: PathLike,
        *,
        series: str | None = None,
        new_series: bool = False,
        idle_timeout: float | None = None,
        missing_timeout: float | None = None,
    ) -> None:
        for name, value in ("idle_timeout", idle_timeout), ("missing_timeout", missing_timeout):
            if value is not None and not value >= 0:
                raise InputError(f"{name} is {value}. Give a number of seconds, 0 or more.")
        self._folder, self._idle_timeout = Path(folder), idle_timeout
        self._assembler = Assembler(self._folder, series, missing_timeout)
        self._poller = FolderPoller(self._folder)
        self.warnings = self._assembler.warnings
        # A plain flag: setting a threading.Event from a signal handler can deadlock.
        self._stopped = False
        self._new_series = new_series
        self._reread_at = 0.0
        self._diagnoses: set[str] = set()
        self._first_file_at = math.inf
        if new_series:
            self._pass_over()

    def resume(self, identity: str, volume: int) -> None:
        """Continue an interrupted run. Call this before `open`.

        Parameters
        ----------
        identity
            The run's `RunInfo.identity`. That series is followed if it is in the folder.
        volume
            The first volume to yield. Those before it are neither decoded nor waited for.
        """
        if volume < 0 or self._assembler.info is not None:
            raise InputError("Resume from volume 0 or later, and before opening the source.")
        if self._new_series:
            raise InputError("An interrupted run is not a new series. Leave out new_series.")
        self._assembler.resume(identity, volume)

    def open(self) -> RunInfo | None:
        """Wait until the run's geometry is known, which may take until its first volume.

        Returns
        -------
        RunInfo or None
            The grid and the timing. None if the source is stopped or times out first.
        """
        if self._assembler.info is not None:
            return self._assembler.info
        timeout = math.inf if self._idle_timeout is None else self._idle_timeout
        deadline = time.perf_counter() + timeout
        first_look = True
        while not self._stopped:
            now = self._poll()
            if first_look and not self._new_series:
                self._set_earlier_visits_aside()
            first_look = False
            if isinstance(self._poller.error, NotADirectoryError | PermissionError):
                raise InputError(
                    f"Cannot watch {self._folder}: {self._poller.error.strerror}. "
                    "Give a folder that you may read."
                )
            if self._stopped or self._assembler.choose(now, live=True):
                break
            if now >= self._first_file_at + _DIAGNOSE_AFTER:
                self._first_file_at = math.inf
                self._diagnose()
            if now >= deadline:
                if not self._new_series:
                    self._assembler.catalogue.passed_over.clear()
                if self._assembler.choose(math.inf, live=True) is None:
                    self._assembler.warn(str(self._assembler.nothing_found(named=False)))
                break
            time.sleep(_POLL_INTERVAL)
        if self._assembler.info is None:
            self._poller.close()
        elif self._assembler.idle_for(time.time()) > _silence(self._assembler.info):
            self._assembler.warn(
                "This run had ended before the stream started. To wait for the scanner's next "
                "run instead, give --new-series."
            )
        return self._assembler.info

    def frames(self) -> Iterator[Frame]:
        """Yield complete volumes in order until the folder falls silent or `stop` is called.

        Yields
        ------
        Frame
            The next volume, on the grid that `open` gave.
        """
        info = self.open()
        try:
            if info is not None:
                yield from self._follow(info)
        finally:
            self._poller.close()

    def _follow(self, info: RunInfo) -> Iterator[Frame]:
        while not self._stopped:
            now = self._poll()
            if self._poller.error:
                self._assembler.warn(f"Cannot list the folder: {self._poller.error.strerror}.")
            ended = self._has_ended(info, now)
            released = False
            if self._assembler.has_restarted():
                return
            for volume in self._assembler.release(math.inf if ended else now):
                if released and self._assembler.has_restarted():
                    return
                released = True
                if frame := self._assembler.load_or_warn(*volume):
                    yield frame
                if self._stopped:
                    return
            # Files may have come while the consumer was busy, so only a quiet poll ends the run.
            if not released:
                if ended:
                    self._assembler.finish()
                    return
                time.sleep(_POLL_INTERVAL)

    def _has_ended(self, info: RunInfo, now: float) -> bool:
        timeout = _silence(info) if self._idle_timeout is None else self._idle_timeout
        return now - self._assembler.last_arrival >= timeout

    def stop(self) -> None:
        """Make `open` and `frames` return soon. Safe in another thread or a signal handler."""
        self._stopped = True

    def _set_earlier_visits_aside(self) -> None:
        """A scanner's tree keeps other people's runs, so a finished one is a last resort."""
        if earlier := earlier_visits(
            self._assembler.catalogue, time.time(), self._poller.n_skipped
        ):
            self._assembler.catalogue.passed_over |= earlier
            self._first_file_at = math.inf
            if not self._assembler.catalogue.runs():
                self._assembler.warn(
                    "The subfolders hold only runs that have ended, so the next one is awaited. To "
                    "analyse one of them, give its own folder."
                )

    def _diagnose(self) -> None:
        """Say why the files that have come give nothing to follow."""
        reasons = reasons_for_nothing(self._assembler)
        gist = re.sub(r"\d+ (more|file)", "", reasons)  # a count that has grown is no news
        if reasons and gist not in self._diagnoses:
            self._diagnoses.add(gist)
            self._assembler.warn(f"Files have come, but no run to follow yet. {reasons}")

    def _pass_over(self) -> None:
        """Set aside every file that is there now, reading only the newest."""
        for count, (path, modified) in enumerate(self._poller.poll(), start=1):
            self._assembler.add(path, time.perf_counter(), modified)
            self._poller.done(path)
            if count == _SAMPLE:
                self._poller.skip_before(math.inf)
        self._assembler.pass_over()

    def _poll(self) -> float:
        """Read what is new; return when the look began, which is all that it can vouch for."""
        began = time.perf_counter()
        for count, (path, modified) in enumerate(self._poller.poll(), start=1):
            if self._stopped:
                break
            self._first_file_at = min(self._first_file_at, began)
            if not self._assembler.add(path, time.perf_counter(), modified):
                self._poller.done(path)
            # Files come newest first, so a folder of many old scans need not be read through.
            if self._assembler.info is None and count % 100 == 0:
                self._poller.skip_before(self._assembler.started_at(began) - _EARLIER_SCAN)
        if began >= self._reread_at:
            start = time.perf_counter()
            for path in self._assembler.held_files():
                self._assembler.add(path, time.perf_counter(), math.nan)
            self._reread_at = start + (time.perf_counter() - start) / _REREAD_SHARE
        return began
