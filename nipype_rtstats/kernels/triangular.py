"""Small symmetric systems, a different one in each lane.

A matrix is an array (n, n, WIDTH) of which the lower triangle is used; a vector is n groups of
`WIDTH` values from some offset on.
"""

from typing import Any

from nipype_rtstats._types import Array
from nipype_rtstats.kernels.jit import inline
from nipype_rtstats.kernels.lanes import WIDTH, load, maximum, splat, sqrt, store


@inline
def cholesky(matrix: Array, least: float = -1.0) -> None:
    """Overwrite a matrix with its factor L, keeping the reciprocals of L's diagonal.

    A pivot below `least` is raised to it.
    """
    n = len(matrix)
    for i in range(n):
        for j in range(i + 1):
            total = load(matrix, (i * n + j) * WIDTH)
            for k in range(j):
                total -= load(matrix, (i * n + k) * WIDTH) * load(matrix, (j * n + k) * WIDTH)
            total = (
                1.0 / sqrt(maximum(total, least))
                if i == j
                else total * load(matrix, (j * n + j) * WIDTH)
            )
            store(matrix, (i * n + j) * WIDTH, total)


@inline
def forward(factor: Array, vector: Array, at: int) -> None:
    """Overwrite a vector b with the solution of L x = b."""
    n = len(factor)
    for i in range(n):
        total = load(vector, at + i * WIDTH)
        for k in range(i):
            total -= load(factor, (i * n + k) * WIDTH) * load(vector, at + k * WIDTH)
        store(vector, at + i * WIDTH, total * load(factor, (i * n + i) * WIDTH))


@inline
def dot(n: int, left: Array, left_at: int, right: Array, right_at: int) -> Any:
    """Take the inner product of two vectors."""
    total = splat(0.0)
    for i in range(n):
        total += load(left, left_at + i * WIDTH) * load(right, right_at + i * WIDTH)
    return total


@inline
def weigh(weights: Array, diagonal: Array, matrix: Array) -> None:
    """Write W diag(d) W' to `matrix`, for weights W that all lanes share."""
    n = len(weights)
    for i in range(n):
        for k in range(i + 1):
            total = splat(0.0)
            for j in range(weights.shape[1]):
                total += weights[i, j] * weights[k, j] * load(diagonal, j * WIDTH)
            store(matrix, (i * n + k) * WIDTH, total)


@inline
def invert(factor: Array, work: Array, inverse: Array) -> None:
    """Write the whole inverse of L L' to `inverse`. `work` is a matrix of the same size."""
    n = len(factor)
    for i in range(n):  # row i of `work` becomes column i of the inverse of L
        store(work, (i * n + i) * WIDTH, load(factor, (i * n + i) * WIDTH))
        for j in range(i + 1, n):
            total = dot(j - i, factor, (j * n + i) * WIDTH, work, (i * n + i) * WIDTH)
            store(work, (i * n + j) * WIDTH, (0.0 - total) * load(factor, (j * n + j) * WIDTH))
        for j in range(i + 1):
            total = dot(n - i, work, (i * n + i) * WIDTH, work, (j * n + i) * WIDTH)
            store(inverse, (i * n + j) * WIDTH, total)
            store(inverse, (j * n + i) * WIDTH, total)
