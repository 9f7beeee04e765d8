"""Writing a run while it is under way, and its results at the end."""

import math
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype_rtstats._errors import RtstatsError
from nipype_rtstats.design import Event
from nipype_rtstats.io.run import Frame
from nipype_rtstats.io.tables.numeric import format_row, write_table
from nipype_rtstats.pipeline.analysis import Analysis
from nipype_rtstats.realtime.result import FrameResult
from nipype_rtstats.realtime.storage.checkpoint import (
    Checkpoint,
    describe_run,
    frame_digest,
)
from nipype_rtstats.realtime.storage.claim import FolderClaim
from nipype_rtstats.realtime.storage.spool import Spool
from nipype_rtstats.realtime.worker import Worker
from nipype_rtstats.report import write_report
from nipype_rtstats.results.output_folder import OutputFolder
from nipype_rtstats.results.writing import write_frames, write_results, write_snapshot

_MOST_QUEUED_BYTES = 2**30
_PATIENCE = 60.0  # seconds that the disk gets at the end of the run


class RunWriter:
    """Writes a run to its claimed folder, on threads of its own.

    Making it clears the folder, once the source's `first` frame has shown that this is the right
    run. A resumed series that is known by its identity needs no frame.
    """

    def __init__(
        self,
        claim: FolderClaim,
        analysis: Analysis,
        first: Frame | None,
        warn: Callable[[str], None],
    ) -> None:
        self._folder, self._settings = claim.folder, claim.settings
        self._analysis, self._warn = analysis, warn
        self._notes: dict[str, Any] = {
            "settings": claim.described,
            "run": describe_run(analysis.setup.info),
            "first_frame": _first_frame(claim.checkpoint, first),
            "former_defaults": claim.checkpoint.former_defaults if claim.checkpoint else {},
        }
        self._spool = Spool(self._folder.file("bold.nii.gz"))
        self._checkpoint_due = 0.0
        self._checkpoint_written = True
        self._frames_written = 0
        room = max(_MOST_QUEUED_BYTES // (8 * math.prod(analysis.setup.info.grid.shape)), 16)
        self._disk = Worker("Writing to the output folder", warn, room)
        self._snapshots = Worker("Writing snapshots", warn, 8)
        self._disk.submit(self._tidy, claim.checkpoint is not None)
        # Before any other file, so that a run killed at any moment can be resumed.
        self._save_checkpoint()

    def _tidy(self, resumed: bool) -> None:
        if resumed:
            self._folder.clear(
                keep=("checkpoint.npz", "frames.tsv", "bold.nii.gz", "pushed-events.tsv")
            )
        else:
            self._folder.clear()
            self._spool.clear()

    def add_events(self, events: tuple[Event, ...]) -> None:
        """Keep all events that were pushed so far."""
        names = "onset", "duration", "trial_type", "modulation"
        self._disk.submit(write_table, self._folder.file("pushed-events.tsv"), names, events)

    def add(self, frame: Frame, result: FrameResult | None) -> None:
        """Keep a volume and its result, if it has one, with the snapshot and checkpoint now due."""
        if result:
            setup, table = self._analysis.setup, self._analysis.log.table
            self._disk.submit(self._log, table, len(table))
            if self._settings.snapshot_due(len(table)):
                where = result.volume, setup.info.grid, self._folder
                self._snapshots.submit(write_snapshot, result.maps, setup.model.labels, *where)
        if self._settings.save_bold:
            self._disk.submit(self._spool.add, replace(frame, data=frame.data.copy(order="K")))
        if time.monotonic() >= self._checkpoint_due and self._checkpoint_written:
            self._save_checkpoint()

    def _save_checkpoint(self) -> None:
        notes, arrays = self._analysis.state()
        self._checkpoint_due = time.monotonic() + self._settings.checkpoint_every
        self._checkpoint_written = False
        self._disk.submit(self._write_checkpoint, Checkpoint(self._notes | notes, arrays))

    def _write_checkpoint(self, checkpoint: Checkpoint) -> None:
        try:
            checkpoint.write(self._folder.file("checkpoint.npz"))
        finally:
            self._checkpoint_written = True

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

    def finish(self, gather_warnings: Callable[[], object]) -> Path | None:
        """Write the final results, if need be to another folder; return their summary."""
        setup, log, pipeline = self._analysis.setup, self._analysis.log, self._analysis.pipeline
        self._save_checkpoint()
        self._disk.close(_PATIENCE)
        self._snapshots.close(_PATIENCE)
        extra = {}
        try:
            run = log.next_volume, setup.info.grid, setup.model.timing.tr
            if self._settings.save_bold and (saved := self._spool.join(*run)):
                extra["bold"] = saved
        except (RtstatsError, OSError) as error:
            self._warn(f"The received volumes could not be saved. {error}")
        gather_warnings()
        if pipeline is None or not log.volumes:
            return None
        maps = pipeline.threshold.maps()
        try:
            summary = write_results(pipeline, maps, self._folder, extra)
        except RtstatsError as error:
            rescue = OutputFolder(tempfile.mkdtemp(prefix="rtstats-"), self._folder.prefix)
            log.warnings.append(f"{error} The results are in {rescue.path} instead.")
            summary = write_results(pipeline, maps, rescue)
        if self._settings.report:
            write_report(summary)
        return summary


def _first_frame(resumed: Checkpoint | None, first: Frame | None) -> list[Any]:
    """Return the digest of the run's first frame; refuse a frame that is another run's."""
    if resumed is None:
        assert first is not None
        return frame_digest(first)
    digest = resumed.notes["first_frame"]
    if first and first.volume == digest[0]:
        resumed.check_same("first_frame", frame_digest(first))
    return digest
