"""What one file of a scanner's export holds, whatever its format."""

from dataclasses import dataclass
from pathlib import Path

from nipype_rtstats._types import Array
from nipype_rtstats.io.run import RunInfo


@dataclass(frozen=True)
class Series:
    """A set of files that make one run.

    Attributes
    ----------
    key
        What tells it from other series. It may hold a UID, so it is never shown.
    label
        How messages and the ``series`` option refer to it.
    aliases
        Other values of the ``series`` option that select it. Never shown.
    first_number
        The number of the run's first volume, where the format fixes it.
    secondary
        Whether it only accompanies a run: a localiser, MoCo twin, phase or reference image.
    unsupported
        The kind of file, if it cannot be decoded.
    """

    key: str
    label: str
    aliases: tuple[str, ...] = ()
    first_number: int | None = None
    secondary: bool = False
    unsupported: str = ""


@dataclass(frozen=True, eq=False)
class Piece:
    """One file's share of a series. In the formats read so far, that is a whole volume.

    Attributes
    ----------
    path, series
        The file and what it belongs to.
    number
        The volume's number as the scanner counts.
    info, data
        Geometry and voxels; None if the file cannot be decoded.
    blank
        Zero voxels at the end of the file, which is what an unfilled preallocated file shows.
    """

    path: Path
    series: Series
    number: int
    info: RunInfo | None = None
    data: Array | None = None
    blank: int = 0


def count_blank(stored: Array, zero: float = 0) -> int:
    """Count the values equal to `zero` at the end of a flat array."""
    if stored[-1] != zero:
        return 0
    written = stored[::-1] != zero
    return int(written.argmax()) if written.any() else stored.size
