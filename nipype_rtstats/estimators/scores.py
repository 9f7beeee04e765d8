"""From a test statistic to the standard normal score with the same tail probability."""

import numpy as np
from scipy import special

from nipype_rtstats._types import Array
from nipype_rtstats.kernels import tails
from nipype_rtstats.kernels.lanes import WIDTH, blocks
from nipype_rtstats.kernels.threads import run_split


def _padded(values: Array | float, size: int, fill: float) -> Array:
    padded = np.empty(blocks(size) * WIDTH)
    padded[:size], padded[size:] = values, fill
    return padded


def _log_f_tail(f: Array, rank: Array | int, dof: Array | float, threads: int) -> Array:
    out = np.empty(len(f))
    arrays = (np.array(np.broadcast_to(values, f.shape), float) for values in (f, rank, dof))
    run_split(tails.log_f_tail, len(f), threads, *arrays, out)
    return out


def _upper_z(log_p: Array) -> Array:
    # A statistic of exactly zero has p = 1, which is an infinite z.
    return -special.ndtri_exp(np.minimum(log_p, -1e-15))


def t_to_z(t: Array, dof: Array | float, threads: int = 1) -> Array:
    """Convert Student's t, keeping its sign."""
    t_lanes, dof_lanes = _padded(t, len(t), 0.0), _padded(dof, len(t), 100.0)
    z = np.empty_like(t_lanes)
    run_split(tails.hill_z, blocks(len(t)), threads, t_lanes, dof_lanes, z, grain=4096)
    hard = np.flatnonzero(np.isnan(z))
    if len(hard):
        size = np.minimum(np.abs(t_lanes[hard]), 1e150)
        log_p = _log_f_tail(size**2, 1, dof_lanes[hard], threads)
        z[hard] = np.copysign(special.ndtri_exp(log_p - np.log(2.0)), t_lanes[hard])
    return z[: len(t)]


def f_to_z(f: Array, rank: Array | int, dof: Array | float, threads: int = 1) -> Array:
    """Convert F by its upper tail."""
    return _upper_z(_log_f_tail(f, rank, dof, threads))


def chi2_to_z(chi2: Array, rank: int) -> Array:
    """Convert chi-squared by its upper tail."""
    shape, half = 0.5 * rank, 0.5 * np.maximum(chi2, 0.0)
    tail = special.gammaincc(shape, half)
    log_p = np.log(np.maximum(tail, 1e-300))
    far = tail < 1e-300
    x = half[far]  # first term of the continued fraction, DLMF 8.9.2
    log_p[far] = shape * np.log(x) - x - special.gammaln(shape) - np.log(x + 1.0 - shape)
    return _upper_z(log_p)
