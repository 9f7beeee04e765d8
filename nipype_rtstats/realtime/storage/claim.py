"""Taking an output folder for one stream, before anything in it is changed."""

from contextlib import ExitStack
from pathlib import Path

from nipype_rtstats._types import PathLike
from nipype_rtstats.design import Event
from nipype_rtstats.model.paradigm import Paradigm
from nipype_rtstats.realtime.storage.checkpoint import (
    Checkpoint,
    describe_settings,
)
from nipype_rtstats.realtime.storage.event_file import read_pushed_events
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
        with ExitStack() as lock:
            lock.enter_context(folder.locked())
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
            self._lock = lock.pop_all()

    def release(self) -> None:
        """Let others write to the folder."""
        self._lock.close()

    def pushed_events(self) -> list[Event]:
        """Return the events that were pushed into the run that is being resumed."""
        path = self.folder.file("pushed-events.tsv")
        return read_pushed_events(path) if self.checkpoint and path.exists() else []
