"""Rowe's constant-phase model, from the running sums of the real and the imaginary channel.

With u(theta) = Q'y_R cos(theta) + Q'y_I sin(theta), the fit at a given phase is u(theta) itself.
What is left over is both channels' residual, and the part of Q'y at right angles to the phase.
"""

from typing import Any

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.jit import inline, kernel
from nipype_rtstats.kernels.lanes import (
    WIDTH,
    absolute,
    anywhere,
    load,
    log1p,
    maximum,
    splat,
    sqrt,
    store,
    where,
)
from nipype_rtstats.kernels.sums import combine


@inline
def _unit(x: Any, y: Any) -> Any:
    length = sqrt(x * x + y * y)
    return where(length > 0.0, x / length, 1.0), where(length > 0.0, y / length, 0.0)


@inline
def _best_phase(rr: Any, ri: Any, ii: Any, towards_real: Any, towards_imag: Any) -> Any:
    """Solve tan(2 theta) = 2 ri / (rr - ii) for the maximum (Eq. 10); return cos and sin.

    Of theta and theta + pi, the one on the side of `towards` is taken.
    """
    half = 0.5 * (rr - ii)
    far = absolute(half) + sqrt(half * half + ri * ri)
    cos, sin = _unit(where(half >= 0.0, far, ri), where(half >= 0.0, ri, far))
    sign = where(cos * towards_real + sin * towards_imag < 0.0, -1.0, 1.0)
    return sign * cos, sign * sin


@inline
def _across(real: Array, imag: Array, at: int, p: int, cos: Any, sin: Any) -> Any:
    total = splat(0.0)
    for j in range(p):
        part = load(imag, at + j * WIDTH) * cos - load(real, at + j * WIDTH) * sin
        total += part * part
    return total


@kernel
def likelihood_ratio(
    start: int,
    stop: int,
    real: Array,
    imag: Array,
    weights: Array,
    target: Array,
    level: Array,
    n_frames: int,
    out: Array,
) -> None:
    """Maximise the likelihood with and without the constraint ``weights @ u = target``.

    Parameters
    ----------
    weights : (r, p)
        Orthonormal rows.
    level : (1, p)
        The weights on Q'y that give the fit's mean, which is to be positive.
    out : (8, voxels)
        Receives -2 log(lambda) (Eq. 12) and the first row's departure from its target; then
        cos(theta), sin(theta) and sigma^2, first unconstrained and then constrained.
    """
    p = weights.shape[1]
    for block in range(start, stop):
        at = block * real.shape[1] * WIDTH
        rr = ri = ii = pull_real = pull_imag = splat(0.0)
        for j in range(p):
            x, y = load(real, at + j * WIDTH), load(imag, at + j * WIDTH)
            rr, ri, ii = rr + x * x, ri + x * y, ii + y * y
        mean_real, mean_imag = combine(real, at, level, 0), combine(imag, at, level, 0)
        cos, sin = _best_phase(rr, ri, ii, mean_real, mean_imag)

        for row in range(len(weights)):
            x, y = combine(real, at, weights, row), combine(imag, at, weights, row)
            rr, ri, ii = rr - x * x, ri - x * y, ii - y * y
            pull_real, pull_imag = pull_real + target[row] * x, pull_imag + target[row] * y
        cos0, sin0 = _best_phase(rr, ri, ii, mean_real, mean_imag)
        # A target other than zero adds a linear term, and there is no closed form. The function
        # is convex in (cos, sin), so stepping to the direction of its gradient always climbs.
        for _ in range(500 if target.any() else 0):
            x, y = _unit(rr * cos0 + ri * sin0 + pull_real, ri * cos0 + ii * sin0 + pull_imag)
            moving = absolute(x - cos0) + absolute(y - sin0) > 1e-12
            cos0, sin0 = where(moving, x, cos0), where(moving, y, sin0)
            if not anywhere(moving):
                break

        residual = load(real, at + p * WIDTH) + load(imag, at + p * WIDTH)
        free = residual + _across(real, imag, at, p, cos, sin)
        bound = residual + _across(real, imag, at, p, cos0, sin0)
        for row in range(len(weights)):
            fit = combine(real, at, weights, row) * cos0 + combine(imag, at, weights, row) * sin0
            bound += (fit - target[row]) * (fit - target[row])
        ratio = 2.0 * n_frames * log1p(maximum((bound - free) / free, 0.0))
        fit = combine(real, at, weights, 0) * cos + combine(imag, at, weights, 0) * sin
        scale = 0.5 / n_frames
        first = where(free > 0.0, ratio, 0.0), fit - target[0]
        for row, value in enumerate((*first, cos, sin, free * scale, cos0, sin0, bound * scale)):
            store(out, row * out.shape[1] + block * WIDTH, value)
