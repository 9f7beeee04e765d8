"""One autoregressive process, in the forms that Levinson's recursion passes between.

`reflections` are its partial autocorrelations, and `whitener` is the filter (1, -a1, ..., -aP).
"""

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.pooled import LARGEST_REFLECTION


def reflections_of(covariances: Array) -> Array:
    """Fit the process to autocovariances at the lags 0 to P."""
    values = covariances.tolist()
    whitener, error, found = [1.0], values[0], []
    for order in range(1, len(values)):
        left = sum(tap * values[order - i] for i, tap in enumerate(whitener))
        turn = min(max(left / error if error > 0 else 0.0, -LARGEST_REFLECTION), LARGEST_REFLECTION)
        whitener = _one_order_up(whitener, turn)
        error *= 1 - turn * turn
        found.append(turn)
    return np.array(found)


def _one_order_up(whitener: list[float], turn: float) -> list[float]:
    padded = [*whitener, 0.0]
    return [tap - turn * mirror for tap, mirror in zip(padded, reversed(padded), strict=True)]


def whitener_of(reflections: Array) -> Array:
    """Return the whitening filter."""
    whitener = [1.0]
    for turn in reflections.tolist():
        whitener = _one_order_up(whitener, turn)
    return np.array(whitener)


def whitener_slopes(reflections: Array) -> Array:
    """Return the filter's derivative by each reflection (P, P + 1). It is linear in each."""
    filters = np.zeros((len(reflections) + 1, len(reflections) + 1))
    filters[:, 0] = 1.0
    turns = reflections + np.eye(len(reflections) + 1, len(reflections))  # the last row unchanged
    for order in range(1, len(filters)):
        filters[:, : order + 1] -= turns[:, order - 1, None] * filters[:, order::-1]
    return filters[:-1] - filters[-1]


def covariances_of(reflections: Array) -> Array:
    """Return the autocovariances at the lags 0 to P, for innovations of unit variance."""
    whitener, error = [1.0], 1 / float(np.prod(1 - reflections**2))
    found = [error]
    for turn in reflections.tolist():
        predicted = -sum(tap * found[-i] for i, tap in enumerate(whitener[1:], 1))
        found.append(predicted + turn * error)
        whitener = _one_order_up(whitener, turn)
        error *= 1 - turn * turn
    return np.array(found)


def lag_weights(whitener: Array) -> Array:
    """Return w, with which the precision matrix is sum(w[k] T[k])."""
    return np.correlate(whitener, whitener, "full")[len(whitener) - 1 :]
