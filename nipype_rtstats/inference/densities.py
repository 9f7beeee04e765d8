"""The magnitude and the phase of a complex signal in Gaussian noise (Rowe, Appendix A)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nipype_rtstats._types import Array


def rician_density(magnitude: ArrayLike, signal: float, sigma: float) -> Array:
    """Return the density of the measured magnitude of a complex signal in Gaussian noise.

    Parameters
    ----------
    magnitude : array_like
        The measured magnitudes at which to evaluate it.
    signal : float
        The true magnitude, in the image's units.
    sigma : float
        The noise's standard deviation in each of the real and imaginary parts, in the same units.

    Returns
    -------
    ndarray
        The Rician density, in the shape of `magnitude`. It is zero for negative values.
    """
    r = np.maximum(magnitude, 0.0) / sigma
    return r / sigma * np.exp(-0.5 * (r - signal / sigma) ** 2) * special.i0e(r * signal / sigma)


def phase_density(departure: ArrayLike, signal: float, sigma: float) -> Array:
    """Return the density of the measured phase of a complex signal in Gaussian noise.

    Parameters
    ----------
    departure : array_like
        Radians from the true phase, from -pi to pi.
    signal : float
        The true magnitude, in the image's units.
    sigma : float
        The noise's standard deviation in each of the real and imaginary parts, in the same units.

    Returns
    -------
    ndarray
        The density per radian, in the shape of `departure`. Without a signal it is uniform.
    """
    snr = signal / sigma
    along, across = snr * np.cos(departure), snr * np.sin(departure)
    peak = np.sqrt(2 * np.pi) * along * np.exp(-0.5 * across**2) * special.ndtr(along)
    return (np.exp(-0.5 * snr**2) + peak) / (2 * np.pi)
