"""Where the runner's frames come from."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, runtime_checkable

from nipype_rtstats._types import Array, PathLike
from nipype_rtstats.io.opening import open_run
from nipype_rtstats.io.phase import check_partner, pair_frames
from nipype_rtstats.io.run import Frame, Run, RunInfo


@runtime_checkable
class Source(Protocol):
    """A run that may still be under way.

    Attributes
    ----------
    warnings
        Appended to as things happen, such as a missing volume or an ignored series.
        Those in `RunInfo.warnings` are not repeated here.
    """

    warnings: list[str]

    def open(self) -> RunInfo | None:
        """Wait for the geometry; return None if stopped or timed out first."""

    def frames(self) -> Iterator[Frame]:
        """Yield frames in increasing order. A missing volume is a skipped number."""

    def stop(self) -> None:
        """Make `open` and `frames` return soon. Safe in another thread or a signal handler."""


class FileSource:
    """A finished run, yielded as fast as it is asked for.

    Parameters
    ----------
    path
        A 4D image, a list of 3D images, or a finished folder.
    series
        Which series of a folder to read.
    """

    def __init__(self, path: PathLike | Sequence[PathLike], *, series: str | None = None) -> None:
        self.warnings: list[str] = []
        self._path, self._series = path, series
        self._run: Run | None = None
        self._stopped = False

    @property
    def prefix(self) -> str:
        """The run's BIDS entities."""
        return info.prefix if (info := self.open()) else ""

    def open(self) -> RunInfo | None:
        """Read the run's geometry and timing; return None if stopped."""
        if self._stopped:
            return None
        self._run = self._run or open_run(self._path, self._series)
        return self._run.info

    def frames(self) -> Iterator[Frame]:
        """Yield the volumes in order."""
        if self.open() is None or self._run is None:
            return
        for frame in self._run.frames():
            if self._stopped:
                return
            yield frame

    def stop(self) -> None:
        """End the run after the current frame."""
        self._stopped = True


class PairedSource:
    """Two sources of one run, such as its magnitude and its phase, joined volume by volume."""

    def __init__(
        self, first: Source, second: Source, join: Callable[[Array, Array], Array]
    ) -> None:
        self.warnings, self.prefix = first.warnings, getattr(first, "prefix", "")
        self._first, self._second, self._join = first, second, join

    def resume(self, identity: str, volume: int) -> None:
        """Pass over the volumes before `volume`, in those of the two that can."""
        for source in self._first, self._second:
            if hasattr(source, "resume"):
                source.resume(identity, volume)

    def open(self) -> RunInfo | None:
        """Wait for both."""
        info = self._first.open()
        partner = info and self._second.open()
        if info is None or partner is None:
            self.warnings += self._second.warnings
            return None
        check_partner(info, partner)
        return info

    def frames(self) -> Iterator[Frame]:
        """Yield the volumes that both have."""
        heard = 0
        for frame in pair_frames(self._first.frames(), self._second.frames(), self._join):
            self.warnings += [f"Second series: {text}" for text in self._second.warnings[heard:]]
            heard = len(self._second.warnings)
            yield frame

    def stop(self) -> None:
        """Stop both."""
        self._first.stop()
        self._second.stop()
