"""Checks on the response function (Friston et al. 1994). All need the whole run.

`frames` is an array (frames, voxels), and times are in seconds.
"""

from collections.abc import Sequence

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.estimators.running.submodels import ratio
from nipype_rtstats.estimators.temporal import gaussian_dof


def detrend(values: Array, trends: Array) -> Array:
    """Take the columns of `trends` out of the columns of `values`."""
    lengths = np.linalg.norm(trends, axis=0)
    vectors, sizes, _ = np.linalg.svd(trends / np.where(lengths > 0, lengths, 1), False)
    basis = vectors[:, sizes > 1e-11]
    return values - basis @ (basis.T @ values)


def first_eigenimage(frames: Array) -> tuple[Array, Array, float]:
    """Return the first spatial mode, its time course and its share of variance (Eqs. 15, 16)."""
    values, vectors = np.linalg.eigh(frames @ frames.T)
    mode = vectors[:, -1] @ frames
    mode /= np.linalg.norm(mode) * (1 if (mode**3).sum() >= 0 else -1)  # largest loadings positive
    return mode, frames @ mode, float(values[-1] / values.sum())


def deconvolve(series: Array, delayed_inputs: Array, trends: Array) -> Array:
    """Return the least-squares response: the weight on each delayed copy of the input."""
    return np.linalg.lstsq(detrend(delayed_inputs, trends), series)[0]


def transfer_function(response: Array, interval: float, frequencies: Array) -> Array:
    """Return |H|^2 at `frequencies` in Hz, for a response sampled every `interval` seconds."""
    times = interval * np.arange(len(response))
    return np.abs(np.exp(-2j * np.pi * np.outer(frequencies, times)) @ response) ** 2


def phase_delay(
    frames: Array, stimulus: Array, times: Array, trends: Array, period: float
) -> Array:
    """Return by how much each voxel lags the stimulus, at the stimulus' strongest harmonic.

    The delay is known only up to that harmonic's period, and is given from -1/4 to 3/4 of it.
    """

    def component(values: Array, cycle: float) -> Array:
        angles = 2 * np.pi * times / cycle
        waves = detrend(np.column_stack([np.cos(angles), np.sin(angles)]), trends)
        cos, sin = np.linalg.pinv(waves) @ values
        return cos + 1j * sin

    below_nyquist = max(int(np.ceil(period / np.diff(times).min() / 2)) - 1, 1)
    cycles = period / np.arange(1, below_nyquist + 1)
    cycle = cycles[np.argmax([abs(component(stimulus, cycle)) for cycle in cycles])]
    turns = np.angle(component(frames, cycle) / component(stimulus, cycle)) / (2 * np.pi)
    return cycle * ((turns + 0.25) % 1 - 0.25)


def effective_dof(reference: Sequence[float] | Array, smoothness: float) -> float:
    """Find the degrees of freedom of a correlation in temporally smooth noise.

    This is Eq. 9 of Friston et al. (1994) as printed: from the spectrum of the whole reference.

    Parameters
    ----------
    reference : array_like, shape (frames,)
        The expected response in each frame. Its mean is removed.
    smoothness : float
        The noise's sigma_t in frames, as `SPMZ.smoothness` estimates it.

    Returns
    -------
    float
        The effective degrees of freedom. In white noise they equal the number of frames.

    Examples
    --------
    >>> round(effective_dof(np.tile([0] * 10 + [1] * 10, 3), smoothness=0))
    60
    """
    power = np.abs(np.fft.fft(np.subtract(reference, np.mean(reference)))) ** 2
    noise = np.exp(-((2 * np.pi * np.fft.fftfreq(len(power)) * smoothness) ** 2))
    return float(noise.sum() * power.sum() / (noise @ power))


def spmz_map(frames: Array, reference: Array, smoothness: float) -> Array:
    """Return SPM{z} for detrended frames and a detrended reference."""
    unit = reference / np.linalg.norm(reference)
    autocorrelation = np.correlate(unit, unit, "full")[len(unit) :]
    dof = gaussian_dof(len(unit), autocorrelation, smoothness)
    return ratio(unit @ frames, np.linalg.norm(frames, axis=0)) * np.sqrt(dof)
