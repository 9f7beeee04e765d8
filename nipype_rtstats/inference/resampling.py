"""Rowe's steps that need the whole run: residual permutations, and the ideal frequency filter."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.inference.responses import detrend


def permutation_cutoff(
    frames: Array,
    null_design: Array,
    evidence: Callable[[Array], Array],
    level: float,
    permutations: int,
    *,
    fdr: bool = False,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> float:
    """Find a threshold by shuffling the null model's residuals in time, alike in all voxels.

    `evidence` turns frames into one score per voxel, large where there is signal. The threshold
    controls the family-wise error through the largest score, or with `fdr` the false discovery
    rate through the scores of all voxels pooled.
    """
    allowed = int(level * (permutations + 1) + 1e-9)
    if allowed < 1:
        raise InputError(
            f"{permutations} permutations cannot reach a level of {level:g}. Raise --permutations."
        )
    rng, residuals = np.random.default_rng(seed), detrend(frames, null_design)
    fitted, observed = frames - residuals, np.sort(evidence(frames))
    maxima, reached = np.empty(permutations), np.ones(len(observed))
    for done in range(permutations):
        null = np.sort(evidence(fitted + residuals[rng.permutation(len(frames))]))
        maxima[done] = null[-1]
        reached += len(null) - np.searchsorted(null, observed)
        if progress:
            progress(done + 1, permutations)
    if fdr:
        passing = reached / (permutations + 1) <= level * np.arange(len(observed), 0, -1)
        return float(
            observed[passing][0] if passing.any() else max(maxima.max(), observed[-1] + 0.01)
        )
    return float(np.nextafter(np.sort(maxima)[-allowed], np.inf))


def pass_band(volumes: Array, tr: float, stop_bands: Sequence[tuple[float, float]]) -> Array:
    """Return orthonormal rows that span all but the Fourier frequencies in the bands (Hz).

    Data and design multiplied by them are filtered, and have one frame per remaining degree of
    freedom. White noise stays white. The mean always passes, and a constant stays constant.
    """
    span = volumes[-1] - volumes[0] + 1
    frequencies = np.fft.rfftfreq(span, tr)[1:]
    stopped = np.any([(frequencies >= lo) & (frequencies <= hi) for lo, hi in stop_bands], axis=0)
    if not stopped.any():
        raise InputError(
            f"No frequency of the run ({frequencies[0]:.3g} to {frequencies[-1]:.3g} Hz) lies in "
            "a stop band. Give --stop-band in Hz."
        )
    angles = 2 * np.pi * tr * np.outer(frequencies[stopped], volumes - volumes[0])
    basis = linalg.null_space(np.vstack([np.cos(angles), np.sin(angles)]), rcond=1e-9).T
    if not len(basis):
        raise InputError("The stop bands leave nothing of the run. Narrow them.")
    # Reflect the basis so that a positive baseline is still positive in every new frame.
    constant = basis.sum(axis=1)
    mirror = constant / np.linalg.norm(constant) - 1 / np.sqrt(len(basis))
    return basis - 2 * np.outer(mirror, mirror @ basis) / (mirror @ mirror or 1.0)
