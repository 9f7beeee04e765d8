"""Tail probabilities that stay finite however large the statistic."""

import math
from typing import Any

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.jit import inline, kernel
from nipype_rtstats.kernels.lanes import (
    WIDTH,
    anywhere,
    copysign,
    load,
    log1p,
    splat,
    sqrt,
    store,
    where,
)

# The polynomial covers these degrees of freedom, and log(1 + t^2 / dof) up to four times _KNEE.
FEWEST_DOF, MOST_DOF, _KNEE = 0.5, 40.0, 4.0
_LOG_FEWEST, _LOG_SPAN = math.log(FEWEST_DOF), math.log(MOST_DOF / FEWEST_DOF)


def polynomial_domain(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the degrees of freedom and log(1 + t^2 / dof) at a place in [-1, 1]^2."""
    share = 0.4 * (y + 1)
    return np.exp(_LOG_FEWEST + 0.5 * (x + 1) * _LOG_SPAN), _KNEE * share / (1 - share)


@inline
def _polynomial(nu: Any, spread: Any, coefficients: Array) -> Any:
    x = (log1p(nu - 1.0) - _LOG_FEWEST) * (2.0 / _LOG_SPAN) - 1.0
    y, total = 2.5 * spread / (spread + _KNEE) - 1.0, splat(0.0)
    for i in range(len(coefficients) - 1, -1, -1):
        inner = splat(0.0)
        for j in range(coefficients.shape[1] - 1, -1, -1):
            inner = inner * y + coefficients[i, j]
        total = total * x + inner
    return total * sqrt(nu * spread)


@kernel
def student_z(start: int, stop: int, t: Array, dof: Array, coefficients: Array, z: Array) -> None:
    """Turn Student's t into z, to 1e-6; NaN where neither approximation is that good.

    Hill's (1970) series serves for most values, and a polynomial for few degrees of freedom. `dof`
    has one value per voxel, or `WIDTH` for all. There must be at least `WIDTH` voxels.
    """
    for block in range(start, stop):
        at = min(block * WIDTH, len(t) - WIDTH)  # the last vector overlaps the one before
        value, nu = load(t, at), load(dof, at if len(dof) > WIDTH else 0)
        ratio = value * value / nu
        spread = log1p(ratio)
        y, b = (nu - 0.5) * spread, 48.0 * (nu - 0.5) * (nu - 0.5)
        under = 0.8 * y * y + 100.0 + b
        over = ((-0.4 * y - 3.3) * y - 24.0) * y - 85.5 + (y + 3.0) * under
        size = (over / (under * b) + 1.0) * sqrt(y)
        hard = (nu < 6.0) | (ratio > 7.0) | ((nu < 10.0) & (ratio > 1.2))
        if anywhere(hard):
            covered = (nu >= FEWEST_DOF) & (nu <= MOST_DOF) & (spread <= 4.0 * _KNEE)
            size = where(
                hard, where(covered, _polynomial(nu, spread, coefficients), math.nan), size
            )
        store(z, at, copysign(size, value))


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
