"""Taking an output folder for one stream, before anything in it is changed."""

from contextlib import suppress
from pathlib import Path

import filelock

from nipype_rtstats._errors import InputError, RtstatsError
from nipype_rtstats._types import PathLike
from nipype_rtstats.design import Event
from nipype_rtstats.io.tables.events import read_events
from nipype_rtstats.model.paradigm import Paradigm
from nipype_rtstats.realtime.storage.checkpoint import (
    Checkpoint,
    describe_settings,
)
from nipype_rtstats.results.output_folder import OutputFolder
from nipype_rtstats.settings.stream import StreamSettings


class FolderClaim:
    """Locks the folder, and refuses it if the stream would replace results or an input.

    Attributes
    ----------
    settings
        As given; but a resumed run keeps the defaults that it began with.
    described
        The settings, as a checkpoint notes them.
    checkpoint
        What is being resumed, if anything.
    """

    def __init__(
        self,
        out: PathLike,
        prefix: str,
        settings: StreamSettings,
        paradigm: Paradigm,
        source: Path | None,
    ) -> None:
        self.folder = folder = OutputFolder(out, prefix, settings.save_bold)
        self.settings = settings
        self.described = describe_settings(settings, paradigm)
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
                former = self.checkpoint.former_defaults.items()
                self.settings = settings.replace(
                    **{k: v for k, v in former if not settings.is_set(k)}
                )
                self.described = describe_settings(self.settings, paradigm)
                self.checkpoint.check_settings(self.described)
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
        path = self.folder.file("pushed-events.tsv")
        return (
            [Event(*row) for row in read_events([path])]
            if self.checkpoint and path.exists()
            else []
        )
