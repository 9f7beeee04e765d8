"""Lag matrices T: the quadratic forms e'Te of the residual that a noise model needs.

Each function says what one more frame adds to T, as an array (K, L + 1, L + 1) over that frame
(index 0) and the L before it. `before` counts the frames since the last gap, so no term spans one.
The kth matrix, counted from 1, must not reach back more than k frames.
"""

from functools import cache

import numpy as np

from nipype_rtstats._types import Array


def no_lags(before: int) -> Array:
    """Track nothing but the sum of squares."""
    return np.zeros((0, 1, 1))


def neighbour_products(before: int) -> Array:
    """Track 2 sum(e[k] e[k - 1])."""
    return np.array([[[0.0, 1.0], [1.0, 0.0]]]) * (before > 0)


def squared_differences(before: int) -> Array:
    """Track sum((e[k] - e[k - 1])^2)."""
    return np.array([[[1.0, -1.0], [-1.0, 1.0]]]) * (before > 0)


@cache  # a window makes a new estimator for every frame
def mirrored_products(order: int, before: int) -> Array:
    """Track 2 sum(e[i] e[i + k]) for k up to `order`, with each stretch mirrored at its ends."""

    def matrices(length: int) -> Array:
        size = order + before + 1  # room in front for a stretch that is shorter than the lags
        frames, result = np.arange(length), np.zeros((order, size, size))
        for k in range(order):
            for shift in k + 1, -k - 1:
                place = (frames + shift) % max(2 * length, 1)
                partners = np.minimum(place, 2 * length - 1 - place)
                np.add.at(result[k], (order + frames, order + partners), 1.0)
        return result

    change = matrices(before + 1) - matrices(before)
    return change[:, ::-1, ::-1][:, : order + 1, : order + 1].copy()
