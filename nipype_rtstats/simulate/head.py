"""A head with scalp, skull, folded cortex, ventricles and nuclei, to be imaged in any position.

It is drawn in RAS mm at an adult's size. No mirror or turn maps it onto itself, so a registration
has one right answer. It is the same for every seed, as a subject is on every visit.
"""

from enum import IntEnum
from functools import cache

import numpy as np
from scipy import ndimage

from nipype_rtstats._types import Array
from nipype_rtstats.io.run import Grid
from nipype_rtstats.simulate.run import BASELINE, Subject, centred_grid

EXTENT = np.array([168.0, 204.0, 168.0])  # mm; a box about the origin that holds the head
_STEP = 1.5  # mm between the points at which it is drawn
_DRAWING = centred_grid((112, 136, 112), _STEP)
_SNUG_VIEW = np.array([168.0, 200.0, 120.0])  # the field of view that a life-size head gets


class _Tissue(IntEnum):
    AIR = 0
    SCALP = 1
    SKULL = 2
    FLUID = 3
    GREY = 4
    WHITE = 5
    NUCLEUS = 6


# The brightness of each tissue, in the order above.
_BOLD = np.array([0.0, 0.22, 0.05, 1.45, 1.05, 0.8, 0.9], np.float32)
_T1 = np.array([0.0, 0.85, 0.08, 0.18, 0.6, 1.0, 0.75], np.float32)


class Head:
    """The head, scaled to suit a run's field of view. A thin one takes a slab of it.

    A `position` is the 4 x 4 matrix that takes the centred head to where it lies, in RAS mm.
    """

    def __init__(self, view: Array) -> None:
        self.scale = view / _SNUG_VIEW
        self.scale[2] = max(self.scale[2], 0.85 * self.scale[:2].min())

    def subject(self, grid: Grid, position: Array, n_spots: int) -> Subject:
        """Return the head as a functional run shows it. Its mask is the inside of the skull."""
        to_head, tissues = self._to_head(grid, position), _tissues()
        inside = tissues >= _Tissue.FLUID
        brightness = _BOLD[tissues]
        intensity = _image(brightness * (BASELINE / brightness[inside].mean()), to_head, grid)
        head = _image(inside.astype(np.float32), to_head, grid) > 0.5
        points = np.tensordot(to_head[:3, :3], np.indices(grid.shape), 1)
        x, y, z = points + to_head[:3, 3, None, None, None]
        truth = np.zeros(grid.shape, np.uint8)
        radius = min(14.0, 90 / n_spots)
        for spot in range(n_spots):
            angle = np.pi - 0.4 - 2 * np.pi * spot / n_spots
            centre = 42 * np.cos(angle), 52 * np.sin(angle), 0.4 * radius
            truth[head & (_radius((x, y, z), centre, (radius,) * 3) < 1)] = spot + 1
        return Subject(grid, intensity, head, truth, np.pi * (x / 84 + y / 200))

    def t1(self, grid: Grid, position: Array) -> Array:
        """Return a T1-weighted image without noise, in which white matter is at the baseline."""
        return BASELINE * _image(_T1[_tissues()], self._to_head(grid, position), grid)

    def _to_head(self, grid: Grid, position: Array) -> Array:
        """The matrix from a grid's voxels to the mm in which the head is drawn."""
        return np.linalg.solve(position @ np.diag([*self.scale, 1.0]), grid.affine)


def _image(drawn: Array, to_head: Array, grid: Grid) -> Array:
    """Average a drawing over about a voxel, and sample it on the grid."""
    to_drawing = np.linalg.solve(_DRAWING.affine, to_head)
    voxel = np.linalg.norm(to_drawing[:3, :3], axis=1)
    blurred = ndimage.gaussian_filter(drawn, np.minimum(0.42 * voxel, 8), truncate=3)
    return ndimage.affine_transform(blurred, to_drawing, output_shape=grid.shape, order=1)


def _radius(points: tuple[Array, ...], centre: tuple[float, ...], axes: tuple[float, ...]) -> Array:
    """The distance from an ellipsoid's centre, which is 1 on its surface."""
    squares = (((p - float(c)) / a) ** 2 for p, c, a in zip(points, centre, axes, strict=True))
    return np.sqrt(sum(squares))


@cache
def _tissues() -> Array:
    """Draw the tissues, from the outside in."""
    x, y, z = np.ix_(*(_STEP * (np.arange(n, dtype="f4") - (n - 1) / 2) for n in _DRAWING.shape))
    # The forehead is narrow, and the brain twisted: ahead on the right, behind on the left.
    x = (x + 3 * (y / 80) ** 3) * (1 + y / 800)
    y = y - 2.5 * np.tanh(x / 25)
    points = x, y, z
    floor = -24 + 9 * np.tanh((y - 28) / 14)  # it rises over the eyes
    height = np.where(z > -4, (z + 4) / 60, (z + 4) / (8 - floor))
    cerebrum = 62 * (1 - np.sqrt((x / 62) ** 2 + (y / 78) ** 2 + height**2))  # depths, about in mm
    cerebellum = 24 * (1 - _radius(points, (1, -40, -36), (42, 28, 20)))
    stem = 11 * (1 - _radius((x, y - 0.25 * z, z), (0, -2, -42), (11, 11, 34)))
    brain = np.maximum(np.maximum(cerebrum, cerebellum), stem)
    face = 45 * (1 - _radius(points, (0, 18, -36), (54, 64, 44)))
    nose = _radius(points, (2, 82, -42), (9, 14, 18)) < 1

    tissues = np.zeros(_DRAWING.shape, np.uint8)
    tissues[(brain > -12) | (face > 0) | nose] = _Tissue.SCALP
    for side in -1, 1:
        tissues[_radius(points, (28 * side, 62, -38), (11, 11, 11)) < 1] = _Tissue.SKULL  # orbits
    tissues[brain > -7] = _Tissue.SKULL
    tissues[brain > -2] = _Tissue.FLUID
    tissues[brain > 0] = _Tissue.GREY
    tissues[(cerebellum > 9 + 3 * np.sin(z / 1.5)) | (stem > 2)] = _Tissue.WHITE

    to_sulcus = np.minimum(
        _folds(x, y, z, cerebrum), np.abs(x) + np.maximum(20 - z, 0) * (cerebrum > 26)
    )
    tissues[(cerebrum > 4) & (to_sulcus > 3.6)] = _Tissue.WHITE
    tissues[(cerebrum > 0) & (to_sulcus < 0.8)] = _Tissue.FLUID
    for side, size in (-1, 1.25), (1, 0.85):
        tissues[_radius(points, (11 * side, -10, -4), (9, 15, 9)) < 1] = _Tissue.NUCLEUS
        tissues[_radius(points, (25 * side, 10, -3), (6, 15, 9)) < 1] = _Tissue.NUCLEUS
        arched = x - side * (y - 10) ** 2 / 150, y, z + (y / 13) ** 2
        ventricle = _radius(arched, (7 * side, -5, 12), (5 * size, 32 + 4 * size, 7 * size))
        tissues[ventricle < 1] = _Tissue.FLUID
    return tissues


def _folds(x: Array, y: Array, z: Array, depth: Array) -> Array:
    """About how many mm each point is from a sulcus: the zeros of a sum of waves, near the top."""
    rng = np.random.default_rng(1)
    waves = rng.standard_normal((14, 3))
    waves *= 2 * np.pi / 30 / np.linalg.norm(waves, axis=1, keepdims=True)
    phases = rng.uniform(0, 2 * np.pi, len(waves))
    field = np.zeros(depth.shape, np.float32)
    for (kx, ky, kz), phase in zip(waves.tolist(), phases.tolist(), strict=True):
        field += np.cos(kx * x + ky * y + kz * z + phase)
    return 2.2 * np.abs(field) + 0.6 * np.maximum(depth - 14, 0)
