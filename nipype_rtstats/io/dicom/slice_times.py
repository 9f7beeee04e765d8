"""The timing of a volume, from the clocks of its slices."""

import math
from collections.abc import Sequence

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.io.stored import Slice

DAY = 86400


def slice_times(slices: Sequence[Slice], number: int) -> tuple[tuple[float, ...] | None, bool]:
    """The times by the first clock that tells the slices apart within one TR.

    Also returns whether a later volume may know better. Scanners get a clock wrong in the first
    volume only: GE's timer is partly unset, and Siemens stamps the multiband reference scan.
    """
    tr, simultaneous = slices[0].tr, slices[0].simultaneous
    if tr is None:
        return None, False
    doubtful = False
    for clock in zip(*(image.clocks for image in slices), strict=False):
        unset = sum(map(math.isnan, clock))
        if unset:
            if number == 1 and unset < len(clock):
                return None, True
            continue
        times = _since_earliest(clock)
        if times.max() == 0:
            continue
        if times.max() < tr and (are_shared(times) or not simultaneous):
            return tuple(times.round(6).tolist()), False
        doubtful = number == 1 and slices[0].mistimed_if_first
    return None, doubtful


def acquisition_time(slices: Sequence[Slice]) -> float:
    """The earliest of the slices' time stamps; NaN unless each has one."""
    stamps = [image.acquired_at for image in slices]
    if not math.isfinite(sum(stamps)):
        return math.nan
    return stamps[int(_since_earliest(stamps).argmin())]


def are_shared(times: Array) -> bool:
    """Whether some slices were taken at once."""
    return len(set(times.round(4).tolist())) < len(times)


def _since_earliest(clock: Sequence[float]) -> Array:
    times = (np.array(clock) - clock[0] + DAY / 2) % DAY  # A volume may span midnight.
    return times - times.min()
