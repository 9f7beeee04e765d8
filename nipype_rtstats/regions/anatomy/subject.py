"""A subject's anatomy, and the ways from it and from MNI space to a run."""

import hashlib
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.io.images.reading import read_volume
from nipype_rtstats.io.run import Grid
from nipype_rtstats.regions.anatomy.extra import require_extra
from nipype_rtstats.regions.anatomy.quality import shared_detail
from nipype_rtstats.regions.anatomy.volumes import (
    Head,
    check_head,
    coarse_head,
    evenly_lit,
    template,
)
from nipype_rtstats.regions.registration import Registration

_LEAST_WITH_A_RUN = 0.13  # of `shared_detail`
_LEAST_BETWEEN_T1S = 0.4
_BRAIN_SIZES = 0.65, 1.15  # along any axis, against the template, which is larger than most
_START_SIZES = 0.8, 0.9  # from its own size, the template's edge settles on the scalp
_PITCHES = 0.0, -20.0, 20.0  # degrees: heads differ most in how far they nod
_HEIGHTS = -25.0, 25.0  # mm: a slab's middle need not be the brain's


class Anatomy:
    """Registers a T1, or the MNI template, to runs. The same images give the same result.

    Parameters
    ----------
    t1
        The subject's T1, with or without the skull. Without one, the template is registered
        straight to the run.
    """

    def __init__(self, t1: Path | None) -> None:
        require_extra()
        self._path = t1
        self._image = None if t1 is None else read_volume(t1)
        if self._image is not None:
            check_head(*self._image, t1)
        self._head: Head | None = None
        self._from_mni: Registration | None = None
        self._last: tuple[bytes, Registration] | None = None
        self._lock = threading.RLock()

    def prepare(self, mni: bool) -> None:
        """Do the slow work that needs no run; with `mni`, that for `mni_to_run` too."""
        import nipype_rtstats.regions.anatomy.search  # noqa: F401

        if self._image is not None:
            self._t1()
        if mni:
            template()
            if self._image is not None:
                self.mni_to_t1()

    def t1_to_run(self, volume: Array, grid: Grid) -> Registration:
        """Register the T1 rigidly to one volume of a run."""
        run = evenly_lit(coarse_head(volume, grid, "the run"))
        with self._lock:
            if self._last is None or self._last[0] != _digest(run):
                t1 = self._t1()
                # In one visit the headers are nearly right.
                starts = [np.eye(4), *_starts(run, t1)]
                self._last = _digest(run), _register(run, t1, starts, affine=False)
            return self._last[1]

    def mni_to_t1(self) -> Registration:
        """Register the template to the T1, with an affine transform."""
        with self._lock:
            t1 = self._t1()
            if self._from_mni is None:
                # The template is the fixed head, so that only the brain is compared.
                brain = template()
                starts = [start for size in _START_SIZES for start in _starts(brain, t1, size)]
                back = _register(brain, t1, starts, affine=True)
                matrix = np.linalg.inv(back.matrix)
                poor = back.quality < _LEAST_BETWEEN_T1S or not _fits_a_brain(matrix)
                self._from_mni = Registration(matrix, back.quality, poor)
            return self._from_mni

    def mni_to_run(self, volume: Array, grid: Grid) -> Registration:
        """Register the template to one volume of a run, by way of the T1 if there is one.

        Of two steps, the quality is the worse one's.
        """
        if self._image is None:
            run = coarse_head(volume, grid, "the run", strip=True)
            found = _register(run, template(), _starts(run, template()), affine=True)
            return replace(found, poor=found.poor or not _fits_a_brain(found.matrix))
        first, second = self.mni_to_t1(), self.t1_to_run(volume, grid)
        quality = min(first.quality, second.quality)
        return Registration(second.matrix @ first.matrix, quality, first.poor or second.poor)

    def _t1(self) -> Head:
        if self._image is None:
            raise InputError("A region in the T1's space needs the T1. Give it with --anatomy.")
        with self._lock:
            if self._head is None:
                self._head = evenly_lit(coarse_head(*self._image, self._path))
            return self._head


def _register(fixed: Head, moving: Head, starts: list[Array], *, affine: bool) -> Registration:
    """Return the way from the moving head to the fixed one."""
    from nipype_rtstats.regions.anatomy.search import align  # needs the extra

    matrix = align(fixed, moving, starts, affine=affine)
    quality = shared_detail(fixed, moving, matrix)
    return Registration(np.linalg.inv(matrix), quality, quality < _LEAST_WITH_A_RUN)


def _fits_a_brain(from_mni: Array) -> bool:
    """Tell whether a brain can have the size that a transform gives the template."""
    sizes = np.linalg.svd(from_mni[:3, :3], compute_uv=False)
    return bool(_BRAIN_SIZES[0] < sizes.min() and sizes.max() < _BRAIN_SIZES[1])


def _starts(fixed: Head, moving: Head, size: float = 1.0) -> list[Array]:
    """Lay centre on centre, at several pitches and heights."""
    own, other = fixed.centre(), moving.centre()
    poses = [(pitch, 0.0) for pitch in _PITCHES] + [(0.0, height) for height in _HEIGHTS]
    starts = []
    for pitch, height in poses:
        turn = size * Rotation.from_euler("x", pitch, degrees=True).as_matrix()
        starts.append(from_matvec(turn, other + np.array([0, 0, height]) - turn @ own))
    return starts


def _digest(head: Head) -> bytes:
    return hashlib.sha256(head.values.tobytes() + head.origin.tobytes()).digest()
