"""What the runner knows after a frame."""

from collections.abc import Mapping
from dataclasses import dataclass

from nipype_rtstats.analysis.maps import ContrastMap


@dataclass(frozen=True, eq=False)
class FrameResult:
    """The analysis after one more volume. It never changes, so it can be kept.

    Attributes
    ----------
    volume
        The volume's number, from 0, with discarded volumes counted.
    maps
        By contrast name. A contrast that cannot be estimated yet is absent.
    latency_ms
        From the volume being complete to this result being published.
    warnings
        Those that are new since the last result.
    """

    volume: int
    maps: Mapping[str, ContrastMap]
    latency_ms: float
    warnings: tuple[str, ...] = ()
