"""A stream's output folder. Nothing here waits for the disk while frames are coming."""

import math
import os
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import filelock

from nipype_rtstats._errors import InputError, RtstatsError
from nipype_rtstats.analysis.folder import OutputFolder
from nipype_rtstats.analysis.maps import ContrastMap
from nipype_rtstats.analysis.paradigm import Paradigm
from nipype_rtstats.analysis.pipeline import Analysis
from nipype_rtstats.analysis.results import write_frames, write_results, write_snapshot
from nipype_rtstats.analysis.settings import StreamSettings
from nipype_rtstats.design import Event
from nipype_rtstats.io.events import read_events
from nipype_rtstats.io.run import Frame
from nipype_rtstats.io.tables import format_row, write_table
from nipype_rtstats.realtime.checkpoint import (
    Checkpoint,
    describe_run,
    describe_settings,
    frame_digest,
)
from nipype_rtstats.realtime.spool import Spool
from nipype_rtstats.realtime.worker import Worker
from nipype_rtstats.report import write_report

_MOST_QUEUED_BYTES = 2**30
_PATIENCE = 60.0  # seconds that the disk gets at the end of the run


class Storage:
    """Claims the folder when it is made, but changes nothing in it until a frame is accepted.

    Attributes
    ----------
    checkpoint
        What is being resumed, if anything.
    """

    def __init__(
        self,
        folder: OutputFolder,
        settings: StreamSettings,
        paradigm: Paradigm,
        warn: Callable[[str], None],
        source: Path | None,
    ) -> None:
        self._folder, self._settings, self._warn = folder, settings, warn
        self._notes: dict[str, Any] = {"settings": describe_settings(settings, paradigm)}
        self._spool = Spool(folder.file("bold.nii.gz"))
        self._workers: tuple[Worker, ...] = ()
        self._checkpoint_due, self._saved, self._frames_written = 0.0, True, 0
        self.checkpoint: Checkpoint | None = None
        folder.create()
        self._lock = filelock.FileLock(folder.path / f".{folder.prefix}lock", thread_local=False)
        try:
            self._lock.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(
                f"Another stream is writing to {folder.path}. Choose another folder."
            ) from None
        except (OSError, NotImplementedError):
            pass  # some shares cannot lock
        try:
            if settings.resume and folder.file("checkpoint.npz").exists():
                self.checkpoint = Checkpoint.read(folder.file("checkpoint.npz"))
                self.checkpoint.check_settings(self._notes["settings"])
            else:
                folder.claim(settings.overwrite, [*settings.input_files(), *filter(None, [source])])
        except RtstatsError:
            self.release()
            raise

    def release(self) -> None:
        """Let another stream use the folder."""
        if self._lock.is_locked:
            self._lock.release()
            with suppress(OSError):
                Path(self._lock.lock_file).unlink()

    def pushed_events(self) -> list[Event]:
        """Return the events that were pushed into the run that is being resumed."""
        path = self._folder.file("pushed-events.tsv")
        return (
            [Event(*row) for row in read_events([path])]
            if self.checkpoint and path.exists()
            else []
        )

    def accept(self, frame: Frame | None, analysis: Analysis) -> None:
        """Start writing, once the source's first `frame` shows that this is the right run."""
        if self._workers:
            return
        if self.checkpoint:
            first = self.checkpoint.notes["first_frame"]
            if frame and frame.volume == first[0]:
                self.checkpoint.check_same("first_frame", frame_digest(frame))
        else:
            assert frame is not None
            first = frame_digest(frame)
        self._notes |= {"run": describe_run(analysis.info), "first_frame": first}
        size = 8 * math.prod(analysis.info.grid.shape)
        self._workers = (
            Worker("Writing to the output folder", self._warn, max(_MOST_QUEUED_BYTES // size, 16)),
            Worker("Writing snapshots", self._warn, 8),
        )
        self._disk, self._snapshots = self._workers
        self._disk.submit(self._tidy)
        # Before any other file, so that a run killed at any moment can be resumed.
        self._save_checkpoint(analysis)

    def _tidy(self) -> None:
        if self.checkpoint:
            self._folder.clear(
                keep=("checkpoint.npz", "frames.tsv", "bold.nii.gz", "pushed-events.tsv")
            )
        else:
            self._folder.clear()
            self._spool.clear()

    def add_frame(self, frame: Frame) -> None:
        """Keep a volume as it was received."""
        if self._settings.save_bold:
            self._disk.submit(self._spool.add, replace(frame, data=frame.data.copy(order="K")))

    def add_events(self, events: tuple[Event, ...]) -> None:
        """Keep all events that were pushed so far."""
        names = "onset", "duration", "trial_type", "modulation"
        self._disk.submit(write_table, self._folder.file("pushed-events.tsv"), names, events)

    def add_result(
        self, analysis: Analysis, maps: Mapping[str, ContrastMap], snapshot: bool
    ) -> None:
        """Log the frame that was just published, with a snapshot of its maps if one is due."""
        self._disk.submit(self._log, analysis.table, len(analysis.table))
        if snapshot:
            labels, volume = analysis.model.labels, analysis.next_volume - 1
            self._snapshots.submit(
                write_snapshot, maps, labels, volume, analysis.info.grid, self._folder
            )

    def keep_up(self, analysis: Analysis) -> None:
        """Save a checkpoint if one is due, and the last one has been written."""
        if time.monotonic() >= self._checkpoint_due and self._saved:
            self._save_checkpoint(analysis)

    def _save_checkpoint(self, analysis: Analysis) -> None:
        notes, arrays = analysis.state()
        self._checkpoint_due, self._saved = (
            time.monotonic() + self._settings.checkpoint_every,
            False,
        )
        self._disk.submit(self._write_checkpoint, Checkpoint(self._notes | notes, arrays))

    def _write_checkpoint(self, checkpoint: Checkpoint) -> None:
        try:
            checkpoint.write(self._folder.file("checkpoint.npz"))
        finally:
            self._saved = True

    def _log(self, table: list[dict[str, float]], count: int) -> None:
        """Bring frames.tsv up to `count` rows; after a failure or a resume, from the start."""
        path, done, self._frames_written = self._folder.file("frames.tsv"), self._frames_written, 0
        if not done:
            write_frames(path, table[:count])
        else:
            text = "".join(format_row(row.values()) for row in table[done:count]).encode()
            with path.open("ab", buffering=0) as handle:
                end = handle.tell()
                if handle.write(text) != len(text):
                    os.truncate(path, end)
                    raise OSError(f"The disk is full under {path}")
        self._frames_written = count

    def finish(self, analysis: Analysis, gather_warnings: Callable[[], object]) -> Path | None:
        """Write the final results, if need be to another folder; return their summary."""
        if not self._workers:
            return None
        self._save_checkpoint(analysis)
        for worker in self._workers:
            worker.close(_PATIENCE)
        extra = {}
        try:
            run = analysis.next_volume, analysis.info.grid, analysis.model.timing.tr
            if self._settings.save_bold and (saved := self._spool.join(*run)):
                extra["bold"] = saved
        except (RtstatsError, OSError) as error:
            self._warn(f"The received volumes could not be saved. {error}")
        gather_warnings()
        if not analysis.volumes:
            return None
        maps = analysis.maps()
        try:
            summary = write_results(analysis, maps, self._folder, extra)
        except RtstatsError as error:
            rescue = OutputFolder(tempfile.mkdtemp(prefix="rtstats-"), self._folder.prefix)
            analysis.warnings.append(f"{error} The results are in {rescue.path} instead.")
            summary = write_results(analysis, maps, rescue)
        if self._settings.report:
            write_report(summary)
        return summary
