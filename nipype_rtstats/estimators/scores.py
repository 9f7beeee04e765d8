"""From a test statistic to the standard normal score with the same tail probability."""

from functools import cache

import numpy as np
from scipy import special

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.kernels import tails
from nipype_rtstats.kernels.lanes import WIDTH, blocks
from nipype_rtstats.kernels.memory import aligned_empty
from nipype_rtstats.kernels.threads import run_split

_TERMS = 14


def _log_f_tail(f: Array, rank: Array | int, dof: Array | float, threads: int) -> Array:
    out = np.empty(len(f))
    arrays = (np.array(np.broadcast_to(values, f.shape), float) for values in (f, rank, dof))
    run_split(tails.log_f_tail, len(f), threads, *arrays, out)
    return out


def _upper_z(log_p: Array) -> Array:
    # A statistic of exactly zero has p = 1, which is an infinite z.
    return -special.ndtri_exp(np.minimum(log_p, -1e-15))


def _exact_z(t: Array, dof: Array, threads: int) -> Array:
    log_p = _log_f_tail(np.minimum(np.abs(t), 1e150) ** 2, 1, dof, threads)
    return np.copysign(special.ndtri_exp(log_p - np.log(2.0)), t)


@cache
def _coefficients() -> Array:
    """Interpolate z / sqrt(dof log(1 + t^2 / dof)) at Chebyshev points."""
    nodes = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
    dof, spread = tails.polynomial_domain(np.repeat(nodes, _TERMS), np.tile(nodes, _TERMS))
    values = _exact_z(np.sqrt(dof * np.expm1(spread)), dof, 1) / np.sqrt(dof * spread)
    powers = np.vander(nodes, increasing=True)
    halfway = np.linalg.solve(powers, values.reshape(_TERMS, _TERMS))
    return np.ascontiguousarray(np.linalg.solve(powers, halfway.T).T)


def t_to_z(t: Array, dof: Array | float, threads: int = 1) -> Array:
    """Convert Student's t, keeping its sign."""
    if len(t) < WIDTH:
        return t_to_z(np.resize(t, WIDTH), np.resize(dof, WIDTH))[: len(t)] if len(t) else t
    t, z = np.require(t, float, ["C", "W"]), aligned_empty(len(t))
    each = np.require(dof, float, ["C", "W"]) if np.ndim(dof) else np.full(WIDTH, dof, float)
    if len(each) not in (WIDTH, len(t)):
        raise InputError(f"{len(t)} values of t need one dof, or one each, and not {len(each)}.")
    run_split(tails.student_z, blocks(len(t)), threads, t, each, _coefficients(), z, grain=1024)
    if np.isnan(z.max()):
        hard = np.flatnonzero(np.isnan(z))
        z[hard] = _exact_z(t[hard], np.broadcast_to(dof, t.shape)[hard], threads)
    return z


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
