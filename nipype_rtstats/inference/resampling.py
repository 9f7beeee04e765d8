"""Rowe's steps that need the whole run: residual permutations, and the ideal frequency filter."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy import linalg

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.inference.responses import detrend


def shuffled_maps(
    frames: Array, null_design: Array, score: Callable[[Array], Array], seed: int = 0
) -> Iterator[Array]:
    """Yield null maps for ever, by shuffling the null model's residuals alike in all voxels.

    `score` turns frames into a map. This holds in white noise only.
    """
    rng, residuals = np.random.default_rng(seed), detrend(frames, null_design)
    fitted = frames - residuals
    while True:
        yield score(fitted + residuals[rng.permutation(len(frames))])


def allowed_exceedances(level: float, permutations: int) -> int:
    """Count the null maps that may reach a threshold, the observed one included."""
    allowed = int(level * (permutations + 1) + 1e-9)
    if allowed < 1:
        raise InputError(
            f"{permutations} permutations cannot reach a level of {level:g}. Raise --permutations."
        )
    return allowed


def family_wise_cutoff(null_maps: Iterable[Array], level: float) -> float:
    """Return the score that the largest of a null map reaches with a probability of `level`."""
    maxima = np.sort([null.max() for null in null_maps])
    return float(np.nextafter(maxima[-allowed_exceedances(level, len(maxima))], np.inf))


def false_discovery_cutoff(observed: Array, null_maps: Iterable[Array], level: float) -> float:
    """Return the score that controls the false discovery rate, by the null scores pooled."""
    observed = np.sort(observed)
    reached, largest, count = np.ones(len(observed)), -np.inf, 0
    for null in map(np.sort, null_maps):
        reached += len(null) - np.searchsorted(null, observed)
        largest, count = max(largest, null[-1]), count + 1
    allowed_exceedances(level, count)
    passing = reached / (count + 1) <= level * np.arange(len(observed), 0, -1)
    return float(observed[passing][0] if passing.any() else max(largest, observed[-1] + 0.01))


def is_coloured(frames: Array, rows: Array) -> bool:
    """Tell whether the residuals' mean lag-one correlation is too high for them to be shuffled."""
    residuals = detrend(frames[:, :: 1 + frames.shape[1] // 2000].real, rows)
    squares = np.square(residuals).sum(axis=0)
    lag_one = (residuals[1:] * residuals[:-1]).sum(axis=0)[squares > 0] / squares[squares > 0]
    left = detrend(np.eye(len(rows)), rows)
    expected = left.trace(1) / left.trace()
    return bool(lag_one.size and lag_one.mean() - expected > 0.03 + 3 / np.sqrt(residuals.size))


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
