"""The magnitude and the phase of a complex signal in Gaussian noise (Rowe, Appendix A)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nipype_rtstats._types import Array


def rician_density(magnitude: ArrayLike, signal: float, sigma: float) -> Array:
    """Return the density of the magnitude, given the true one and each channel's noise."""
    r = np.maximum(magnitude, 0.0) / sigma
    return r / sigma * np.exp(-0.5 * (r - signal / sigma) ** 2) * special.i0e(r * signal / sigma)


def phase_density(departure: ArrayLike, signal: float, sigma: float) -> Array:
    """Return the density of the phase, as radians from the true phase."""
    snr = signal / sigma
    along, across = snr * np.cos(departure), snr * np.sin(departure)
    peak = np.sqrt(2 * np.pi) * along * np.exp(-0.5 * across**2) * special.ndtr(along)
    return (np.exp(-0.5 * snr**2) + peak) / (2 * np.pi)
