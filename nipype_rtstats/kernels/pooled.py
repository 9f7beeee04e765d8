"""Generalised least squares with AR(P) noise whose coefficients are shrunk towards a prior.

The noise's precision is W = sum(w[k] T[k]), as in `kernels.autoregression`. A voxel's own estimate
is a vector u of transformed partial autocorrelations; see `estimators.pooled.prior`.

The p x p system of each voxel is solved in single precision, with the voxel's sums scaled to unit
size. It gives only the departure from ordinary least squares, whose effect stays in double.
"""

from typing import Any

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.jit import inline, kernel
from nipype_rtstats.kernels.lanes import (
    WIDTH,
    double,
    item,
    load,
    load_as_is,
    maximum,
    minimum,
    single,
    splat,
    sqrt,
    store,
    where,
)
from nipype_rtstats.kernels.sums import Update, catch_up, combine, send_ahead, store_t
from nipype_rtstats.kernels.triangular import cholesky, dot, forward

LARGEST_REFLECTION = 0.98
_LARGEST_U = 2 * LARGEST_REFLECTION / (1 + np.sqrt(1 - LARGEST_REFLECTION**2))
# Rows that are worked on together, so that the processor need not wait for each product.
ROWS = 4
# This much more of the identity in W keeps its system solvable in single precision.
_RIDGE = 1e-6


@inline
def _at(array: Array, index: int) -> Any:
    return load_as_is(array, index * WIDTH)


@inline
def _put(array: Array, index: int, value: Any) -> None:
    store(array, index * WIDTH, value)


@kernel
def _scratch(count: int, dtype: Any) -> Array:
    """Allocate so many lanes of zeros on a cache line, which nearly halves the time of a solve."""
    spare = np.zeros((count + 1) * WIDTH, dtype)
    skip = (64 - spare.ctypes.data % 64) % 64 // spare.itemsize
    return spare[int(skip) : int(skip) + count * WIDTH].reshape(count, WIDTH)


@inline
def _zero() -> Any:
    return single(splat(0.0))


@inline
def _add_reflection(whitener: Array, order: int, reflection: Any) -> None:
    """Levinson's step, from the whitening filter of one order less."""
    _put(whitener, order, 0.0)
    for i in range(order // 2 + 1):
        low, high = _at(whitener, i), _at(whitener, order - i)
        _put(whitener, i, low - reflection * high)
        _put(whitener, order - i, high - reflection * low)


@inline
def _own_estimate(
    products: Array, unbias: Array, bias: Array, covariances: Array, whitener: Array, u: Array
) -> None:
    """Turn a voxel's lag products e'T[k]e into u."""
    span = len(unbias)
    for k in range(span):
        total = splat(0.0)
        for j in range(span):
            total += unbias[k, j] * _at(products, j)
        _put(covariances, k, total)
    error = _at(covariances, 0)
    _put(whitener, 0, 1.0)
    for order in range(1, span):
        total = splat(0.0)
        for i in range(order):
            total += _at(whitener, i) * _at(covariances, order - i)
        reflection = minimum(maximum(total / error, -LARGEST_REFLECTION), LARGEST_REFLECTION)
        _add_reflection(whitener, order, reflection)
        error *= 1.0 - reflection * reflection
        fair = bias[0, order - 1] * reflection + bias[1, order - 1]
        fair = minimum(maximum(fair, -LARGEST_REFLECTION), LARGEST_REFLECTION)
        _put(u, order - 1, 2.0 * fair / (1.0 + sqrt(1.0 - fair * fair)))


@kernel
def own_estimates(products: Array, unbias: Array, bias: Array, out: Array) -> None:
    """Write u (blocks, P, WIDTH) for lag products (blocks, P + 1, WIDTH)."""
    covariances, whitener = np.zeros((len(unbias), WIDTH)), np.zeros((len(unbias), WIDTH))
    for block in range(len(products)):
        _own_estimate(products[block], unbias, bias, covariances, whitener, out[block])


@inline
def _shrunk_whitener(u: Array, gain: Array, offset: Array, whitener: Array) -> None:
    _put(whitener, 0, 1.0)
    for i in range(len(offset)):
        total = splat(offset[i])
        for j in range(len(offset)):
            total += gain[i, j] * _at(u, j)
        total = minimum(maximum(total, -_LARGEST_U), _LARGEST_U)
        _add_reflection(whitener, i + 1, total / (1.0 + 0.25 * total * total))


@inline
def _factorise(forms: Array, w: Array, sides: Array, n_sides: int, factor: Array) -> None:
    """Write L, with L L' = sum(w[k] forms[k]), and under it the solutions of L x = each side.

    L's diagonal holds reciprocals. `sides` has ROWS - 1 rows of zeros at either end.
    """
    span, n, width = forms.shape
    for j in range(n):
        scale = _zero()
        for i in range(j, n + n_sides, ROWS):
            a, b, c, d = _zero(), _zero(), _zero(), _zero()
            if i + ROWS > n:
                side = (i + ROWS - 1 - n) * n + j
                a, b = _at(sides, side), _at(sides, side + n)
                c, d = _at(sides, side + 2 * n), _at(sides, side + 3 * n)
            if i < n:
                for k in range(1, span):
                    weight, at = _at(w, k), (k * n + j) * width + i
                    a += item(forms, at) * weight
                    b += item(forms, at + 1) * weight
                    c += item(forms, at + 2) * weight
                    d += item(forms, at + 3) * weight
            for k in range(j):
                pivot, at = _at(factor, j * n + k), i * n + k
                a -= _at(factor, at) * pivot
                b -= _at(factor, at + n) * pivot
                c -= _at(factor, at + 2 * n) * pivot
                d -= _at(factor, at + 3 * n) * pivot
            if i == j:
                scale = 1.0 / sqrt(a + _at(w, 0))  # forms[0] is the identity
            at = i * n + j
            _put(factor, at, scale if i == j else a * scale)
            _put(factor, at + n, b * scale)
            _put(factor, at + 2 * n, c * scale)
            _put(factor, at + 3 * n, d * scale)


@inline
def _back_substitute(factor: Array, n: int, n_sides: int) -> None:
    """Overwrite the rows under L with the solutions of L' x = themselves, two at a time."""
    for row in range(n, n + n_sides, 2):
        first, second = row * n, (row + 1) * n
        for j in range(n - 1, -1, -1):
            a, b = _at(factor, first + j), _at(factor, second + j)
            for i in range(n - 1, j, -1):
                element = _at(factor, i * n + j)
                a -= element * _at(factor, first + i)
                b -= element * _at(factor, second + i)
            _put(factor, first + j, a * _at(factor, j * n + j))
            _put(factor, second + j, b * _at(factor, j * n + j))


@inline
def _apply_form(forms: Array, k: int, vectors: Array, first: int, out: Array) -> None:
    """Multiply the vector at `first` by forms[k]."""
    _, n, width = forms.shape
    for i in range(0, n, ROWS):
        a, b, c, d = _zero(), _zero(), _zero(), _zero()
        for j in range(n):
            value, at = _at(vectors, first + j), (k * n + j) * width + i
            a += item(forms, at) * value
            b += item(forms, at + 1) * value
            c += item(forms, at + 2) * value
            d += item(forms, at + 3) * value
        _put(out, i, a)
        _put(out, i + 1, b)
        _put(out, i + 2, c)
        _put(out, i + 3, d)


@inline
def _inner(n: int, left: Array, left_at: int, right: Array, right_at: int) -> Any:
    total = _zero()
    for i in range(n):
        total += _at(left, left_at + i) * _at(right, right_at + i)
    return double(total)


@inline
def _slopes(
    n: int, factor: Array, own: int, mapped: Array, mapped_at: int, lagged: Array, lagged_at: int
) -> tuple[Any, Any]:
    """Return h'Q'T(e - Qb) and h'Q'TQh: how an effect and its spread change with one w[k].

    h is the row of `factor` at `own`, b the first one under L, and `mapped` holds Q'TQh.
    """
    pulled, stepped, spread = _zero(), _zero(), _zero()
    for i in range(n):
        h, image = _at(factor, own + i), _at(mapped, mapped_at + i)
        pulled += h * _at(lagged, lagged_at + i)
        stepped += image * _at(factor, n * n + i)
        spread += h * image
    return double(pulled - stepped), double(spread)


@inline
def _along_errors(
    by_lag: Array, at: int, whitener: Array, errors: Array, work: Array, out: Array, step: int
) -> None:
    """Turn a derivative by each w[k] into the change that each of the filter's errors makes."""
    order = len(errors)
    for i in range(1, order + 1):
        total = splat(0.0)
        for k in range(order + 1 - i):
            total += _at(by_lag, at * (order + 1) + k) * _at(whitener, i + k)
        for k in range(i + 1):
            total += _at(by_lag, at * (order + 1) + k) * _at(whitener, i - k)
        _put(work, i - 1, total)
    for m in range(order):
        total = splat(0.0)
        for i in range(order):
            total += errors[m, i] * _at(work, i)
        _put(out, m * step + at, total)


@inline
def _allow_for_errors(
    drifts: Array, changes: Array, spread: Array, work: Array, covariance: Array
) -> Any:
    """Add the effects' own dependence on the noise model to `covariance`.

    Returns the variance of the log of the effects' variance, of which `spread` is the factor L.
    """
    r, sensitivity = len(spread), splat(0.0)
    for m in range(len(drifts) // r):
        for row in range(r):
            forward(spread, changes, (m * r + row) * r * WIDTH)
        trace = squares = splat(0.0)
        for row in range(r):
            for other in range(r):
                more = 2.0 * _at(drifts, m * r + row) * _at(drifts, m * r + other)
                _put(covariance, row * r + other, _at(covariance, row * r + other) + more)
                _put(work, other, _at(changes, (m * r + other) * r + row))
            forward(spread, work, 0)
            trace += _at(work, row)
            squares += dot(r, work, 0, work, 0)
        sensitivity += (trace * trace + 6.0 * squares) / (r * (r + 6.0))
    return sensitivity


@kernel
def fit_pooled(
    start: int,
    stop: int,
    sums: Array,
    update: Update,
    layout: tuple[Array, Array, Array],
    prior: tuple[Array, Array, Array, Array, Array],
    weights: Array,
    counts: tuple[float, float],
    coefficients: Array,
    out: Array,
) -> None:
    """Estimate the noise in each voxel and test a contrast.

    Parameters
    ----------
    layout
        The n regressors that add to the rank; Q'T[k]Q as float32 (P + 1, n, n + ROWS), padded with
        zeros; and the same with the frames' weights, or an empty array if those are equal.
    prior
        `unbias`, `bias`, `gain`, `offset` and `errors` of `estimators.pooled.prior.Prior`.
    weights : (r, p)
        The contrast, as weights on Q'y.
    counts
        The residual degrees of freedom, and what e'We is divided by to give the noise's variance.
    coefficients : (P, voxels)
        Receives a1 to aP.
    out : (5, voxels)
        As in `reml.fit_ar1`.
    """
    (active, forms, weighted), (unbias, bias, gain, offset, errors) = layout, prior
    (r, p), n, span, (dof, divisor) = weights.shape, len(active), len(forms), counts
    first_form = p + 1 + (sums.shape[1] - p - 1) // (p + 2)  # the sums may hold more lags than P
    f8, f4 = np.float64, np.float32
    products, scratch = _scratch(span, f8), _scratch(span + r, f8)
    whitener, u, w = _scratch(span, f8), _scratch(span, f8), _scratch(span, f8)
    effects, drifts = _scratch(r, f8), _scratch((span - 1) * r, f8)
    effect_by_lag, spread_by_lag = _scratch(r * span, f8), _scratch(r * r * span, f8)
    spread = _scratch(r * r, f8).reshape(r, r, WIDTH)
    covariance = _scratch(r * r, f8).reshape(r, r, WIDTH)
    changes = _scratch((span - 1) * r * r, f8)
    w32, lagged, mapped = _scratch(span, f4), _scratch(span * n, f4), _scratch(n + ROWS, f4)
    sides, factor = _scratch((2 * ROWS + r) * n, f4), _scratch((n + r + ROWS + 1) * n, f4)
    length = np.sqrt((weights * weights).sum() / r)
    for row in range(r):
        for i in range(n):
            _put(sides, (ROWS + row) * n + i, weights[row, active[i]] / length)
    pull, step, solved = (ROWS - 1) * n, n * n, (n + 1) * n

    for block in range(start, stop):
        at = catch_up(sums, block, update)
        if not len(update[0]):
            send_ahead(sums, at, 0)
        energy = load(sums, at + p * WIDTH)
        size = sqrt(energy)
        shrink = 1.0 / size
        _put(products, 0, 1.0)
        for k in range(1, span):
            form = at + (first_form + (k - 1) * (p + 1)) * WIDTH
            _put(products, k, load(sums, form + p * WIDTH) * shrink * shrink)
            for i in range(n):
                _put(lagged, k * n + i, single(load(sums, form + active[i] * WIDTH) * shrink))
        _own_estimate(products, unbias, bias, scratch, whitener, u)
        _shrunk_whitener(u, gain, offset, whitener)
        square = splat(0.0)
        for k in range(span):
            weight = dot(span - k, whitener, 0, whitener, k * WIDTH) * (1.0 if k else 1.0 + _RIDGE)
            _put(w, k, weight)
            _put(w32, k, single(weight))
            square += weight * _at(products, k)
        for k in range(1, span):
            store(coefficients, (k - 1) * out.shape[1] + block * WIDTH, 0.0 - _at(whitener, k))

        for i in range(n):
            total = _zero()
            for k in range(1, span):
                total += _at(w32, k) * _at(lagged, k * n + i)
            _put(sides, pull + i, total)
        _factorise(forms, w32, sides, 1 + r, factor)
        noise = (square - _inner(n, factor, step, factor, step)) / divisor
        for row in range(r):
            departure = _inner(n, factor, solved + row * n, factor, step)
            _put(effects, row, combine(sums, at, weights, row) * shrink / length + departure)
        _back_substitute(factor, n, 1 + r)

        for row in range(r):
            own = solved + row * n
            for k in range(span):
                if k:
                    _apply_form(forms, k, factor, own, mapped)
                    moved, product = _slopes(n, factor, own, mapped, 0, lagged, k * n)
                else:  # the identity
                    moved, product = _slopes(n, factor, own, factor, own, lagged, 0)
                _put(effect_by_lag, row * span + k, moved)
                _put(spread_by_lag, (row * r + row) * span + k, product)
                if len(weighted) or r > 1:
                    _apply_form(weighted if len(weighted) else forms, k, factor, own, mapped)
                    for other in range(r):
                        product = _inner(n, mapped, 0, factor, solved + other * n)
                        _put(spread_by_lag, (row * r + other) * span + k, product)
            _along_errors(effect_by_lag, row, whitener, errors, scratch, drifts, r)
        for pair in range(r * r):
            total_spread = dot(span, w, 0, spread_by_lag, pair * span * WIDTH)
            _put(spread, pair, total_spread)
            _put(covariance, pair, noise * total_spread)
            _along_errors(spread_by_lag, pair, whitener, errors, scratch, changes, r * r)
        cholesky(spread)
        sensitivity = _allow_for_errors(drifts, changes, spread, scratch, covariance)

        variance = where(noise > 0.0, _at(covariance, 0), 0.0)
        if r == 1:
            unit = where(size > 0.0, size * length, 0.0)
            effect = where(variance > 0.0, _at(effects, 0) * unit, 0.0)
            store_t(out, block, effect, variance * unit * unit)
        else:
            cholesky(covariance)
            forward(covariance, effects, 0)
            wald = dot(r, effects, 0, effects, 0) / r
            store(out, block * WIDTH, where(noise > 0.0, maximum(wald, 0.0), 0.0))
        left = 1.0 / (1.0 / dof + 0.5 * sensitivity)
        store(out, 3 * out.shape[1] + block * WIDTH, where(left > 0.0, left, dof))
        information = noise / (variance * length * length)
        store(out, 4 * out.shape[1] + block * WIDTH, where(variance > 0.0, information, 0.0))
