"""Steps 3 and 4 of the refined Kalman filter (Roche et al. 2004, Table 1).

The steps do not depend on the basis of the design. In the orthonormal one that diagonalises H1,
H0 and S0 are the identity, and each refinement takes O(p) operations per voxel.
"""

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.jit import kernel
from nipype_rtstats.kernels.lanes import WIDTH, load, splat, store, where
from nipype_rtstats.kernels.sums import Update, catch_up, change_basis, combine, store_t
from nipype_rtstats.kernels.triangular import cholesky, dot, forward, weigh


@kernel
def refine(
    start: int,
    stop: int,
    sums: Array,
    update: Update,
    basis: Array,
    h1: Array,
    weights: Array,
    counts: tuple[int, float, int],
    out: Array,
) -> None:
    """Refine the least-squares fit and test a contrast.

    Parameters
    ----------
    sums
        Running sums with one lag matrix T, for which e'Te = 2 sum(e[k] e[k - 1]).
    basis : (rank, p)
        Eigenvectors of H1 = Q'TQ / 2, as rows.
    h1 : (rank,)
        Their eigenvalues.
    weights : (r, p)
        The contrast, as weights on Q'y.
    counts
        Frames, the correction gamma, and the number of refinements.
    out : (4, voxels)
        Receives z (chi-squared when r > 1), the effect, its variance and a.
    """
    n_frames, gamma, refinements = counts
    rank, p = basis.shape
    turned = np.zeros((len(weights), rank))
    for row in range(len(weights)):
        for j in range(rank):
            turned[row, j] = (weights[row] * basis[j]).sum()
    lagged = np.empty((rank, WIDTH))  # -2 g1
    inverse = np.empty((rank, WIDTH))  # S
    effects = np.empty((len(weights), WIDTH))
    covariance = np.empty((len(weights), len(weights), WIDTH))

    for block in range(start, stop):
        at = catch_up(sums, block, update)
        change_basis(sums, at + (p + 2) * WIDTH, basis, lagged)
        ols0 = 0.5 * load(sums, at + p * WIDTH)
        ols1 = 0.25 * load(sums, at + (2 * p + 2) * WIDTH)
        # The step from the OLS estimate is -gamma a S lagged, and S = flat + slope * h1. So the
        # criteria need only the moments of h1 under the weights lagged^2.
        m0, m1, m2, m3 = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for j in range(rank):
            square = load(lagged, j * WIDTH) * load(lagged, j * WIDTH)
            m0 += square
            m1 += h1[j] * square
            m2 += h1[j] ** 2 * square
            m3 += h1[j] ** 3 * square
        c0, a, flat, slope = ols0, splat(0.0), splat(1.0), splat(0.0)
        for _ in range(refinements):
            x, y = gamma * a * flat, gamma * a * slope
            c0 = ols0 + 0.5 * (x * x * m0 + 2.0 * x * y * m1 + y * y * m2)
            c1 = ols1 + 0.5 * (x * m0 + y * m1 + x * x * m1 + 2.0 * x * y * m2 + y * y * m3)
            a = where(c0 > 0.0, gamma * c1 / c0, 0.0)
            flat = 1.0 / (1.0 + a * a)
            slope = 2.0 * gamma * a * flat * flat
        noise = (2.0 / n_frames) * (1.0 - a * a) * c0

        for j in range(rank):
            store(inverse, j * WIDTH, flat + slope * h1[j])
        for row in range(len(weights)):
            step = splat(0.0)
            for j in range(rank):
                step += turned[row, j] * load(inverse, j * WIDTH) * load(lagged, j * WIDTH)
            store(effects, row * WIDTH, combine(sums, at, weights, row) - gamma * a * step)
        weigh(turned, inverse, covariance)
        if len(weights) == 1:
            variance = where(noise > 0.0, noise * load(covariance, 0), 0.0)
            store_t(out, block, load(effects, 0), variance)
        else:
            cholesky(covariance)
            forward(covariance, effects, 0)
            wald = dot(len(weights), effects, 0, effects, 0) / noise
            store(out, block * WIDTH, where((noise > 0.0) & (wald > 0.0), wald, 0.0))
        store(out, 3 * out.shape[1] + block * WIDTH, a)
