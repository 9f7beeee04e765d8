"""Tasks that repeat: their period, and the Fourier basis that goes with it."""

from collections.abc import Sequence

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.design.events import Event


def find_period(events: Sequence[Event], tr: float) -> float | None:
    """Return the seconds after which all events repeat, to a quarter of a TR; None if never."""
    ordered = sorted(events)
    onsets = np.array([event.onset for event in ordered])
    for size in range(1, len(ordered) // 2 + 1):
        alike = (
            (a.condition, a.amplitude) == (b.condition, b.amplitude)
            # The end of the run often cuts the last block short.
            and (
                abs(a.duration - b.duration) <= tr / 4
                or (b is ordered[-1] and b.duration < a.duration)
            )
            for a, b in zip(ordered, ordered[size:], strict=False)
        )
        if all(alike):
            cycle, place = np.divmod(np.arange(len(ordered)), size)
            period = float(np.mean(onsets[size:] - onsets[:-size]))
            if period > 0 and np.abs(onsets - onsets[place] - cycle * period).max() <= tr / 4:
                return period
    return None


def period_in_frames(period: float, tr: float) -> float:
    """Convert from seconds. What is a whole number but for rounding becomes one exactly."""
    frames = period / tr
    return float(round(frames)) if abs(frames - round(frames)) < 5e-4 * frames else frames


def check_dimension(dimension: int, period: float) -> None:
    """Refuse a Fourier basis that a period of so many frames cannot carry."""
    if dimension < 2 or dimension % 2 or dimension > period:
        raise InputError(
            f"The subspace's dimension is {dimension}, but must be even and from 2 to the period, "
            f"which is {period:g} frames. Change --dimension."
        )


def fourier_basis(frames: Array, period: float, dimension: int) -> Array:
    """Return the cosine and the sine of each harmonic in turn (Ardekani and Kanno, Eqs. 19, 20)."""
    angles = 2 * np.pi * np.outer(frames % period / period, np.arange(1, dimension // 2 + 1))
    basis = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(frames), dimension)
    # The sine at the Nyquist frequency is zero, and its rounding errors must not count as a rank.
    return np.where(np.abs(basis) < 1e-12, 0.0, basis)
