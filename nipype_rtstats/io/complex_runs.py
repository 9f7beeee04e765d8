"""Joining two real series into a complex one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array, PathLike
from nipype_rtstats.io.bids.names import read_sidecar
from nipype_rtstats.io.images.reading import check_same_grid
from nipype_rtstats.io.run import Frame, Run, RunInfo

# The lowest and highest value, radians per unit, and the value that stands for a phase of zero.
_SCALES = {
    "rad": (-np.inf, np.inf, 1.0, 0.0),
    "deg": (-360.0, 360.0, np.pi / 180, 0.0),
    "siemens": (0.0, 4096.0, np.pi / 2048, 2048.0),
    "siemens-signed": (-4096.0, 4096.0, np.pi / 4096, 0.0),
}


class PhaseJoiner:
    """Makes complex volumes of magnitudes and phases. `units` is a key of `_SCALES`, or auto.

    A volume whose phase is broken comes out as NaN, and so is left out. Units that are unclear from
    the start are an error; in a `live` run, the magnitude is then passed on alone.
    """

    def __init__(self, path: PathLike, units: str = "auto", live: bool = False) -> None:
        self._live, self._has_joined = live, False
        self._name, self._units = Path(path).name, units
        self._stated = str(read_sidecar(path).get("Units", "")).lower()
        if units == "auto" and self._stated[:3] in _SCALES:
            self._units = self._stated[:3]

    def __call__(self, magnitude: Array, phase: Array) -> Array:
        """Join one volume of each."""
        finite = phase[np.isfinite(phase)]
        broken = np.full(magnitude.shape, complex(np.nan), order="F")
        if not finite.any():  # it says nothing of the units either
            return broken
        try:
            joined = self._join(magnitude, phase, float(finite.min()), float(finite.max()))
        except InputError:
            if self._has_joined:
                return broken
            if self._live:
                return magnitude
            raise
        self._has_joined = True
        return joined

    def _join(self, magnitude: Array, phase: Array, low: float, high: float) -> Array:
        if self._units == "auto":
            self._units = self._recognise(low, high)
        least, most, step, zero = _SCALES[self._units]
        if low < least or high > most:
            raise self._unknown(low, high)
        with np.errstate(invalid="ignore"):
            return magnitude * np.exp(1j * step * (phase.astype(float) - zero))

    def _recognise(self, low: float, high: float) -> str:
        if self._stated != "arbitrary" and max(-low, high) <= 2 * np.pi + 1e-3:
            return "rad"
        # Degrees, milliradians and unwrapped phases must not pass for a scanner's integers.
        if low < -3200:
            return "siemens-signed"
        if low >= 0 and high > 360:
            return "siemens"
        raise self._unknown(low, high)

    def _unknown(self, low: float, high: float) -> InputError:
        return InputError(
            f"The phase in {self._name} runs from {low:g} to {high:g}, and its units are unclear. "
            "Give them with --phase-units."
        )


def join_parts(real: Array, imaginary: Array) -> Array:
    """Make a complex volume of its two channels."""
    joined = real.astype(complex)
    joined.imag = imaginary
    return joined


def check_partner(info: RunInfo, partner: RunInfo) -> None:
    """Refuse a second series that is not of the same run."""
    check_same_grid(partner.grid, partner.name, info.grid)
    if info.n_volumes and partner.n_volumes and info.n_volumes != partner.n_volumes:
        raise InputError(
            f"{info.name} has {info.n_volumes} volumes and {partner.name} {partner.n_volumes}. "
            "Give the two parts of one run."
        )


def pair_frames(
    first: Iterator[Frame], second: Iterator[Frame], join: Callable[[Array, Array], Array]
) -> Iterator[Frame]:
    """Yield the volumes that both series have."""
    partner: Frame | None = None
    for frame in first:
        while partner is None or partner.volume < frame.volume:
            if (partner := next(second, None)) is None:
                return
        if partner.volume == frame.volume:
            complete_at = max(frame.complete_at, partner.complete_at)
            yield replace(frame, data=join(frame.data, partner.data), complete_at=complete_at)


@dataclass(frozen=True)
class PairedRun:
    """Two finished series, read as one complex run."""

    parts: Sequence[Run]
    join: Callable[[Array, Array], Array]

    def __post_init__(self) -> None:
        check_partner(*(part.info for part in self.parts))

    @property
    def info(self) -> RunInfo:
        """The first series' geometry and timing."""
        return self.parts[0].info

    def frames(self) -> Iterator[Frame]:
        """Yield the complex volumes."""
        return pair_frames(self.parts[0].frames(), self.parts[1].frames(), self.join)
