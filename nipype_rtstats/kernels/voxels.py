"""Screening and picking voxels of a flat volume."""

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.jit import kernel

VARIES, BROKEN = 1, 2


@kernel
def screen(start: int, stop: int, volume: Array, held: Array, flags: Array) -> None:
    """Copy `volume` to `held`, and flag voxels that have changed or have not been finite.

    A broken voxel keeps its last finite value for good: smoothing spreads neither NaN nor a step.
    """
    new, old, seen = volume[start:stop], held[start:stop], flags[start:stop]
    for i in range(len(new)):
        flag = seen[i] | (0 if np.isfinite(new[i]) else BROKEN)
        value = old[i] if flag & BROKEN else new[i]
        seen[i] = flag | (VARIES if value != old[i] else 0)
        old[i] = value


@kernel
def gather(volume: Array, index: Array, out: Array) -> None:
    """Write ``volume[index]`` to `out`."""
    for i in range(len(index)):
        out[i] = volume[index[i]]
