"""Restricted maximum likelihood for AR(P) noise, by expectation-maximisation.

With the whitening filter f = (1, -a1, ..., -aP), the noise's precision is W = sum(w[k] T[k]). Here
w[k] = sum(f[i] f[i + k]), T[0] is the identity, and T[k] joins frames k apart, mirrored at the ends
of each unbroken stretch. Each step fits by generalised least squares, adds back to the residual's
lag products what that fit took out of the noise, and solves the Yule-Walker equations.

With forgetting, frames carry weights D: `forms` holds Q'TQ, and `weighted` Q'D^(1/2) T D^(1/2)Q.
Without, the two are the same.
"""

from typing import Any

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.jit import inline, kernel
from nipype_rtstats.kernels.lanes import (
    WIDTH,
    absolute,
    anywhere,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where,
)
from nipype_rtstats.kernels.sums import combine, store_t
from nipype_rtstats.kernels.triangular import cholesky, dot, forward, invert

_TOLERANCE, _MOST_STEPS = 1e-4, 30
_LARGEST_REFLECTION, _LEAST_INFORMATION = 0.97, 0.02


@kernel
def _lanes(*shape: int) -> Array:
    return np.zeros((*shape, WIDTH))


@inline
def _at(array: Array, index: int) -> Any:
    return load(array, index * WIDTH)


@inline
def _put(array: Array, index: int, value: Any) -> None:
    store(array, index * WIDTH, value)


@kernel
def _lag_weights(left: Array, right: Array, out: Array) -> None:
    """Write the symmetrised sum(left[i] right[i + k]) for each lag k."""
    span = len(out)
    for k in range(span):
        one, other = (
            dot(span - k, left, 0, right, k * WIDTH),
            dot(span - k, right, 0, left, k * WIDTH),
        )
        _put(out, k, 0.5 * (one + other))


@kernel
def _mix(forms: Array, weights: Array, out: Array) -> None:
    """Write ``sum(weights[k] forms[k])``; `forms` is (span, n) and `out` has n lanes."""
    for i in range(forms.shape[1]):
        total = splat(0.0)
        for k in range(len(forms)):
            total += forms[k, i] * _at(weights, k)
        _put(out, i, total)


@kernel
def _multiply(matrix: Array, vectors: Array, out: Array) -> None:
    """Multiply each of `vectors` (r, n, WIDTH) by a whole symmetric matrix."""
    n = len(matrix)
    for row in range(len(vectors)):
        for i in range(n):
            _put(out, row * n + i, dot(n, matrix, i * n * WIDTH, vectors, row * n * WIDTH))


@kernel
def _levinson(covariances: Array, filters: Array, errors: Array) -> None:
    """Write the whitening filter of each order to `filters`, and its innovation variance."""
    span = len(covariances)
    filters[:] = 0.0
    _put(filters, 0, 1.0)
    _put(errors, 0, _at(covariances, 0))
    for order in range(1, span):
        before, total = (order - 1) * span, splat(0.0)
        for i in range(order):
            total += _at(filters, before + i) * _at(covariances, order - i)
        turn = minimum(
            maximum(total / _at(errors, order - 1), -_LARGEST_REFLECTION), _LARGEST_REFLECTION
        )
        for i in range(order + 1):
            value = _at(filters, before + i) - turn * _at(filters, before + order - i)
            _put(filters, order * span + i, value)
        _put(errors, order, _at(errors, order - 1) * (1.0 - turn * turn))


@kernel
def _expected_covariances(
    products: Array,
    lagged: Array,
    step: Array,
    inverse: Array,
    w: Array,
    tables: tuple[Array, Array, float, float],
    out: Array,
) -> None:
    """The E step: the noise's autocovariances, given the generalised least-squares `step`."""
    forms, weighted, total, ends = tables
    span, n = len(out), len(inverse)
    q = taken = splat(0.0)
    traces = np.empty((span, WIDTH))
    for k in range(span):
        square, trace = _at(products, k) - 2.0 * dot(n, step, 0, lagged, k * n * WIDTH), splat(0.0)
        for i in range(n):
            along = splat(0.0)
            for j in range(n):
                along += forms[k, i * n + j] * _at(step, j)
                trace += weighted[k, i * n + j] * _at(inverse, i * n + j)
            square += along * _at(step, i)
        _put(out, k, square)
        _put(traces, k, trace)
        q, taken = q + _at(w, k) * square, taken + _at(w, k) * trace
    noise = q / (total - taken)
    for k in range(span):
        # At each end of a stretch, k of the products pair a frame with a nearer one than lag k.
        value = _at(out, k) + noise * _at(traces, k)
        for i in range(k):
            value -= ends * _at(out, abs(k - 1 - 2 * i))
        _put(out, k, value / (2.0 * total - ends * k if k else total))


@kernel
def _error_directions(
    filters: Array,
    errors: Array,
    inverse: Array,
    tables: tuple[Array, Array, float, float],
    support: tuple[float, float],
    out: Array,
) -> None:
    """Write changes of w (as columns) that are independent, each one standard error in size.

    If the noise were seen whole, they would be a change of its scale, and changes of the filter
    along the backward filters of lower order. The design hides some of it, and above all the low
    frequencies on which a block design's variance depends; that information is taken off.
    """
    (forms, weighted, total, _), (effective, exposure) = tables, support
    span, n = len(errors), len(inverse)
    whitener, change, dw = filters[span - 1], _lanes(span), _lanes(span)
    matrix, information = _lanes(n, n), _lanes(span, span)
    plain, heavy = _lanes(span, n, n), _lanes(span, n, n)
    for m in range(span):
        for i in range(span):
            _put(change, i, (0.0 if m else 1.0) * np.sqrt(2.0 / total) * _at(whitener, i))
        for i in range(m):
            size = 2.0 * sqrt(_at(errors, span - 1) / (_at(errors, m - 1) * total))
            _put(change, i + 1, size * _at(filters, (m - 1) * span + m - 1 - i))
        _lag_weights(whitener, change, dw)
        for k in range(span):
            _put(out, k * span + m, np.sqrt(total / effective) * _at(dw, k))
        _mix(forms, dw, matrix)
        _multiply(inverse, matrix, plain[m])
        _mix(weighted, dw, matrix)
        _multiply(matrix, inverse, heavy[m])
        for other in range(m + 1):
            hidden = 0.5 * dot(n * n, heavy, m * n * n * WIDTH, plain, other * n * n * WIDTH)
            _put(information, m * span + other, (1.0 if m == other else 0.0) - exposure * hidden)
    cholesky(information, _LEAST_INFORMATION)
    for k in range(span):
        forward(information, out, k * span * WIDTH)


@kernel
def fit_ar(
    start: int,
    stop: int,
    sums: Array,
    active: Array,
    tables: tuple[Array, Array, float, float],
    weights: Array,
    dof: float,
    support: tuple[float, float],
    coefficients: Array,
    out: Array,
) -> None:
    """Estimate the noise in each voxel and test a contrast.

    Parameters
    ----------
    active : (n,)
        The regressors that add to the rank.
    tables
        `forms` and `weighted`, both (P + 1, n * n); the sum of the frames' weights; and that sum
        over the ends of the stretches.
    weights : (r, p)
        The contrast, as weights on Q'y.
    dof
        The effective residual degrees of freedom.
    support
        The effective number of frames, and the share of the hidden information that is lost.
    coefficients : (P, voxels)
        Receives a1 to aP.
    out : (5, voxels)
        As in `reml.fit_ar1`.
    """
    forms, weighted = tables[:2]
    (r, p), n, span = weights.shape, len(active), len(forms)
    products, covariances, errors = _lanes(span), _lanes(span), _lanes(span)
    whitener, w, dw, directions = _lanes(span), _lanes(span), _lanes(span), _lanes(span, span)
    lagged, filters, effects, drifts = _lanes(span, n), _lanes(span, span), _lanes(r), _lanes(r)
    matrix, work, inverse = _lanes(n, n), _lanes(n, n), _lanes(n, n)
    pull, step, moved = _lanes(1, n), _lanes(1, n), _lanes(1, n)
    contrast, solved, mapped = _lanes(r, n), _lanes(r, n), _lanes(r, n)
    covariance, factor, change = _lanes(r, r), _lanes(r, r), _lanes(r, r)
    for row in range(r):
        for i in range(n):
            _put(contrast, row * n + i, weights[row, active[i]])

    for block in range(start, stop):
        at = block * sums.shape[1]
        _put(products, 0, _at(sums, at + p))
        for k in range(1, span):
            form = at + p + span + (k - 1) * (p + 1)
            _put(products, k, _at(sums, form + p))
            for i in range(n):
                _put(lagged, k * n + i, _at(sums, form + active[i]))
        whitener[:] = 0.0
        _put(whitener, 0, 1.0)
        for done in range(_MOST_STEPS + 1):
            _lag_weights(whitener, whitener, w)
            _mix(forms, w, matrix)
            cholesky(matrix)
            invert(matrix, work, inverse)
            _pull(lagged, w, pull)
            _multiply(inverse, pull, step)
            _expected_covariances(products, lagged, step, inverse, w, tables, covariances)
            _levinson(covariances, filters, errors)
            distance = splat(0.0)
            for k in range(span):
                distance += absolute(_at(filters, (span - 1) * span + k) - _at(whitener, k))
            moving = (distance > _TOLERANCE) & (_at(errors, span - 1) > 0.0)
            if done == _MOST_STEPS or not anywhere(moving):
                break
            for k in range(span):  # a lane that has converged stays where it is
                _put(
                    whitener,
                    k,
                    where(moving, _at(filters, (span - 1) * span + k), _at(whitener, k)),
                )
        noise = _at(errors, span - 1)
        for k in range(1, span):
            store(coefficients, (k - 1) * out.shape[1] + block * WIDTH, 0.0 - _at(whitener, k))

        _multiply(inverse, contrast, solved)
        _mix(weighted, w, matrix)
        _multiply(matrix, solved, mapped)
        for row in range(r):
            fit = combine(sums, at * WIDTH, weights, row) + dot(
                n, contrast, row * n * WIDTH, step, 0
            )
            _put(effects, row, fit)
            for other in range(r):
                spread = dot(n, solved, row * n * WIDTH, mapped, other * n * WIDTH)
                _put(factor, row * r + other, spread)
                _put(covariance, row * r + other, noise * spread)
        cholesky(factor)

        _error_directions(filters, errors, inverse, tables, support, directions)
        sensitivity = splat(0.0)
        for m in range(span):
            for k in range(span):
                _put(dw, k, _at(directions, k * span + m))
            _pull(lagged, dw, pull)
            _mix(forms, dw, matrix)
            _multiply(matrix, step, moved)
            _mix(weighted, dw, matrix)
            _multiply(matrix, solved, mapped)
            for row in range(r):
                first = row * n * WIDTH
                _put(drifts, row, dot(n, solved, first, pull, 0) - dot(n, solved, first, moved, 0))
                for other in range(r):
                    _put(change, row * r + other, dot(n, solved, first, mapped, other * n * WIDTH))
                forward(factor, change, row * r * WIDTH)
            trace = squares = splat(0.0)
            for row in range(r):
                for other in range(r):
                    inflation = 2.0 * _at(drifts, row) * _at(drifts, other)
                    _put(covariance, row * r + other, _at(covariance, row * r + other) + inflation)
                    _put(mapped, other, _at(change, other * r + row))
                forward(factor, mapped, 0)
                trace, squares = trace + _at(mapped, row), squares + dot(r, mapped, 0, mapped, 0)
            sensitivity += (trace * trace + 6.0 * squares) / (r * (r + 6.0))

        if r == 1:
            store_t(out, block, _at(effects, 0), where(noise > 0.0, _at(covariance, 0), 0.0))
        else:
            cholesky(covariance)
            forward(covariance, effects, 0)
            wald = dot(r, effects, 0, effects, 0) / r
            store(out, block * WIDTH, where(noise > 0.0, maximum(wald, 0.0), 0.0))
        left = minimum(2.0 / sensitivity, dof)
        store(out, 3 * out.shape[1] + block * WIDTH, where(left > 0.0, left, dof))
        information = noise / _at(covariance, 0)
        store(out, 4 * out.shape[1] + block * WIDTH, where(noise > 0.0, information, 0.0))


@kernel
def _pull(lagged: Array, w: Array, out: Array) -> None:
    """Write Q'We from each Q'T[k]e."""
    span, n, _ = lagged.shape
    for i in range(n):
        total = splat(0.0)
        for k in range(1, span):
            total += _at(w, k) * _at(lagged, k * n + i)
        _put(out, i, total)
