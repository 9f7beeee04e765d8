"""Finding motion that keeps time with the task."""

import numpy as np

from nipype_rtstats._types import Array

_LEAST_CORRELATION = 0.6
_N_DRIFT = 2  # a constant and a slope


class TaskMotion:
    """Compares the six motion parameters with time courses that the head might follow.

    A head wanders, so its position correlates with any slow time course by chance, but its steps
    are nearly independent. The test is therefore on the steps. One jerk at the right moment would
    pass that, so the positions must correlate too.
    """

    def __init__(self, n_courses: int) -> None:
        self._last = np.zeros(n_courses + 6)
        # For the positions and for the steps: sums of squares, and of products with the motion.
        self._squares = np.zeros((2, n_courses + 6))
        self._products = np.zeros((2, n_courses, 6))
        self._drift = np.zeros((_N_DRIFT, _N_DRIFT + n_courses + 6))

    def arrays(self) -> dict[str, Array]:
        """Return the arrays that change, themselves."""
        return {
            "last": self._last,
            "squares": self._squares,
            "products": self._products,
            "drift": self._drift,
        }

    @property
    def n_frames(self) -> int:
        """How many frames it has had."""
        return int(self._drift[0, 0])

    def update(self, courses: Array, motion: Array) -> None:
        """Take a frame's value of each time course, and its motion."""
        values = np.concatenate([courses, motion])
        both = np.array([values, (values - self._last) * (self.n_frames > 0)])
        self._squares += both**2
        self._products += both[:, :-6, None] * both[:, None, -6:]
        drift = np.array([1.0, self.n_frames / 100])
        self._drift += np.outer(drift, np.concatenate([drift, values]))
        self._last[:] = values

    def scores(self) -> tuple[Array, Array]:
        """Return z and the positions' correlation, as (courses, 6); z is 0 where that is low."""
        root = np.linalg.cholesky(self._drift[:, :_N_DRIFT])
        explained = np.linalg.solve(root, self._drift[:, _N_DRIFT:])
        positions = _correlations(
            self._products[0] - explained[:, :-6].T @ explained[:, -6:],
            self._squares[0] - (explained**2).sum(axis=0),
        )
        steps = _correlations(self._products[1], self._squares[1])
        z = np.sqrt(-(self.n_frames - 2.5) * np.log1p(-(steps**2)))  # Wallace's z of a t
        follows = (np.abs(positions) > _LEAST_CORRELATION) & (positions * steps > 0)
        return z * follows, positions


def _correlations(products: Array, squares: Array) -> Array:
    lengths = np.sqrt(np.where(squares > 1e-12, squares, np.inf))
    return np.clip(products / np.outer(lengths[:-6], lengths[-6:]), -0.999999, 0.999999)
