"""What the runner asks of a source, and what a source may offer besides."""

from collections.abc import Iterator
from typing import Protocol, runtime_checkable

from nipype_rtstats.io.run import Frame, RunInfo


@runtime_checkable
class Source(Protocol):
    """Where `Runner.run` gets a run that may still be under way.

    To read from a scanner link of your own, write a class with these three methods and `warnings`.
    It need not inherit from this one. The runner calls `open`, and then iterates over `frames`.

    Attributes
    ----------
    warnings
        Appended to as things happen, such as a missing volume or an ignored series.
        Those in `RunInfo.warnings` are not repeated here.
    """

    warnings: list[str]

    def open(self) -> RunInfo | None:
        """Wait until the run's geometry is known, which may take until its first volume.

        Returns
        -------
        RunInfo or None
            The grid and the timing. None if the source is stopped or times out first.
        """

    def frames(self) -> Iterator[Frame]:
        """Yield frames in increasing order. A missing volume is a skipped number.

        Yields
        ------
        Frame
            The next volume, on the grid that `open` gave.
        """

    def stop(self) -> None:
        """Make `open` and `frames` return soon. Safe in another thread or a signal handler."""


@runtime_checkable
class Resumable(Protocol):
    """A source that need not read again what an interrupted run has analysed."""

    def resume(self, identity: str, volume: int) -> None:
        """Follow the series with this `RunInfo.identity`, from `volume` on."""


@runtime_checkable
class Closable(Protocol):
    """A source or a sink that has something to release."""

    def close(self) -> None:
        """Release it."""


@runtime_checkable
class _Prefixed(Protocol):
    @property
    def prefix(self) -> str: ...


def prefix_of(source: Source) -> str:
    """Return the BIDS entities of a source that knows them before its first volume."""
    return source.prefix if isinstance(source, _Prefixed) else ""
