"""Finding where the reference, the T1 and the MNI template lie in a run."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.io.images.reading import read_on_grid, read_volume
from nipype_rtstats.io.run import Grid
from nipype_rtstats.preprocess.realign import Realigner
from nipype_rtstats.preprocess.rigid import grid_centre, motion_matrix
from nipype_rtstats.regions.anatomy import Anatomy, require_extra
from nipype_rtstats.regions.registration import Registration, finite_magnitude, judge, register
from nipype_rtstats.settings.analysis import Settings
from nipype_rtstats.settings.region_specs import MNI

_MOST_REMEMBERED = 8
# The runs of a session share a reference, and so need its slow registrations only once.
_remembered: dict[tuple[object, ...], Registration] = {}


class Locator:
    """Registers to a run's first good volume, each thing once. Its state spares a resume that."""

    def __init__(self, first: Array, grid: Grid) -> None:
        self.first, self.grid = finite_magnitude(first), grid
        self._found: dict[str, Registration] = {}

    def _once(self, name: str, find: Callable[[], Registration]) -> Registration:
        if name not in self._found:
            self._found[name] = find()
        return self._found[name]

    def registered(self, reference: str) -> Registration:
        """Register the reference to the first volume."""
        return self._once(
            "reference", lambda: register(*read_volume(reference), self.first, self.grid)
        )

    def realignment_target(self, reference: str) -> tuple[Array, Registration] | None:
        """Return the reference, if the frames are to be realigned to it, and how well that goes.

        They are if it is on the run's grid, unless the head is beyond the realigner's reach.
        """
        try:
            volume = read_on_grid(reference, self.grid)
        except InputError:
            return None
        realigned = self._once("realigned", lambda: self._realigned(finite_magnitude(volume)))
        if realigned.poor and not self.registered(reference).poor:
            return None
        return volume, replace(realigned, matrix=np.eye(4))

    def _realigned(self, reference: Array) -> Registration:
        grid = self.grid
        realigner = Realigner(reference, grid.affine)
        if not realigner.estimate(self.first.ravel(order="F")):
            return Registration(np.eye(4), 0.0, poor=True)
        matrix = motion_matrix(realigner.motion, grid_centre(grid.shape, grid.affine))
        return judge(reference, grid, self.first, grid, matrix)

    def anatomical(self, space: str, settings: Settings) -> Registration:
        """Register the T1 or the template to the reference, or without one to the first volume."""
        if reference := settings.reference:
            return self._once(
                f"{space}_to_reference",
                lambda: register_anatomy(space, settings.anatomy, *read_volume(reference)),
            )
        return self._once(
            space, lambda: register_anatomy(space, settings.anatomy, self.first, self.grid)
        )

    def state(self) -> dict[str, Array]:
        """Return each registration as its matrix, its quality and whether it is poor."""
        return {
            name: np.append(found.matrix, [found.quality, found.poor])
            for name, found in self._found.items()
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take saved registrations in the place of new ones."""
        for name, saved in state.items():
            matrix, (quality, poor) = saved[:16].reshape(4, 4), saved[16:]
            self._found[name] = Registration(matrix, float(quality), bool(poor))


def _version(path: str | None) -> tuple[object, ...]:
    """Return what changes when a file does."""
    if path is None:
        return ()
    try:
        status = Path(path).stat()
    except OSError as error:
        raise InputError(f"The T1 cannot be read: {error.strerror}. Check --anatomy.") from error
    return Path(path).resolve(), status.st_size, status.st_mtime_ns


@lru_cache(maxsize=1)
def _opened(t1: str | None, _version: tuple[object, ...]) -> Anatomy:
    require_extra()
    return Anatomy(Path(t1) if t1 else None)


def open_anatomy(t1: str | None) -> Anatomy:
    """Read and check the T1, if there is one. The last is kept, with the work done on it."""
    return _opened(t1, _version(t1))


def register_anatomy(space: str, t1: str | None, volume: Array, grid: Grid) -> Registration:
    """Register the T1, or the template by way of any T1, to a functional volume."""
    # At the precision of boldref.nii.gz, so that it counts as the volume that it was made from.
    volume = finite_magnitude(volume).astype(np.float32)
    content = hashlib.sha256(volume.tobytes() + grid.affine.astype(np.float32).tobytes())
    key = space, _version(t1), content.digest()
    if (found := _remembered.get(key)) is None:
        anatomy = open_anatomy(t1)
        anatomy.prepare(mni=space == MNI)
        found = (anatomy.mni_to_run if space == MNI else anatomy.t1_to_run)(volume, grid)
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        _remembered[key] = found
    return found
