"""Tail probabilities that stay finite however large the statistic."""

import math

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.jit import inline, kernel
from nipype_rtstats.kernels.lanes import WIDTH, copysign, load, log1p, sqrt, store, where


@kernel
def hill_z(start: int, stop: int, t: Array, dof: Array, z: Array) -> None:
    """Turn Student's t into z by Hill's (1970) series; NaN where that errs by more than 1e-6."""
    for at in range(start * WIDTH, stop * WIDTH, WIDTH):
        value, nu = load(t, at), load(dof, at)
        ratio = value * value / nu
        y = (nu - 0.5) * log1p(ratio)
        b = 48.0 * (nu - 0.5) * (nu - 0.5)
        under = 0.8 * y * y + 100.0 + b
        over = ((-0.4 * y - 3.3) * y - 24.0) * y - 85.5 + (y + 3.0) * under
        size = (over / (under * b) + 1.0) * sqrt(y)
        trusted = ((nu >= 10.0) & (ratio < 7.0)) | ((nu >= 6.0) & (ratio < 1.2))
        store(z, at, where(trusted, copysign(size, value), math.nan))


@inline
def _log_beta_tail(a: float, b: float, odds: float) -> float:
    """Return log I_x(a, b) at x = 1 / (1 + odds), for x below the mode (DLMF 8.17.22)."""
    x = 1.0 / (1.0 + odds)
    # Forward recurrence of the continued fraction, with the denominator kept at one.
    older, old, lag = 0.0, 1.0, 1.0
    for m in range(10_000):
        term = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        scale = 1.0 / (1.0 + term * lag)
        older, old, lag = old * scale, (old + term * older) * scale, scale
        before = old
        term = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        scale = 1.0 / (1.0 + term * lag)
        older, old, lag = old * scale, (old + term * older) * scale, scale
        if not abs(old - before) > 1e-13 * abs(old):
            break
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return math.log(old / a) - a * math.log1p(odds) - b * math.log1p(1.0 / odds) - log_beta


@kernel
def log_f_tail(start: int, stop: int, f: Array, rank: Array, dof: Array, out: Array) -> None:
    """Write the log of the upper tail of F(rank, dof) at each `f`."""
    for i in range(start, stop):
        a, b = 0.5 * dof[i], 0.5 * rank[i]
        odds = min(f[i] * rank[i] / dof[i], 1e300)
        if not odds > 0.0:
            out[i] = 0.0
        elif odds * (a + 1.0) > b + 1.0:
            out[i] = _log_beta_tail(a, b, odds)
        else:
            out[i] = math.log1p(-math.exp(_log_beta_tail(b, a, 1.0 / odds)))
