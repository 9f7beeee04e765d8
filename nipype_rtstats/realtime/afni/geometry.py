"""Between AFNI's geometry commands and a RAS affine."""

import nibabel as nib
import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.io.limits import check_volume_shape
from nipype_rtstats.io.run import Grid
from nipype_rtstats.realtime.afni.commands import Commands, finite_numbers, malformed

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])  # AFNI's coordinates are DICOM's. Its own inverse.
_TOWARDS = dict(zip("RASLPI", np.vstack([np.eye(3), -np.eye(3)]), strict=True))
_OPPOSITE = dict(zip("RASLPI", "LPIRAS", strict=True))
_SIDES = {
    side[0]: side for side in ["Right", "Left", "Anterior", "Posterior", "Superior", "Inferior"]
}
_AXIS_ENDS = {
    spelling: end
    for start, end in _OPPOSITE.items()
    for spelling in (f"{start}-{end}", start + end, f"{_SIDES[start]}-to-{_SIDES[end]}")
}


def read_grid(commands: Commands, warnings: list[str]) -> Grid:
    """Return the grid that the commands describe, and append to `warnings` what is odd."""
    shape = _shape(commands)
    if "OBLIQUE_XFORM" not in commands:
        directions, sizes = _directions(commands), _voxel_size(commands, shape)
        affine = np.eye(4)
        affine[:3, :3] = directions * sizes
        affine[:3, 3] = directions @ _first_voxel(commands, directions, sizes * np.add(shape, -1))
        return Grid(shape, affine)
    grid = Grid(shape, _unswapped(_oblique(commands), commands, shape, warnings))
    if "XYZAXES" in commands:
        cosines = (_directions(commands) * grid.affine[:3, :3]).sum(axis=0) / grid.voxel_size
        if cosines.min() < 0.25:  # No tilt takes an axis this far from its nearest name.
            warnings.append(
                "The AFNI sender's OBLIQUE_XFORM contradicts its XYZAXES, and is the one used. "
                "Check left and right in the maps."
            )
    return grid


def describe_grid(grid: Grid) -> list[str]:
    """Return the commands for a grid: the exact affine, and the nearest upright one."""
    ends = nib.aff2axcodes(grid.affine)
    if None in ends:
        raise InputError("The run's affine is singular. Repair the image's header.")
    first = [grid.affine[:3, 3] @ _TOWARDS[end] for end in ends]
    sides = [end if mm >= 0 else _OPPOSITE[end] for mm, end in zip(first, ends, strict=True)]
    return [
        "XYMATRIX " + " ".join(map(str, grid.shape)),
        "XYFOV " + " ".join(map(str, (grid.voxel_size * grid.shape).tolist())),
        "XYZAXES " + " ".join(f"{_OPPOSITE[end]}-{end}" for end in ends),
        "XYZFIRST " + " ".join(f"{abs(mm):f}{to}" for mm, to in zip(first, sides, strict=True)),
        "OBLIQUE_XFORM " + " ".join(map(str, (RAS_TO_LPS @ grid.affine).ravel().tolist())),
    ]


def _shape(commands: Commands) -> tuple[int, int, int]:
    nx, ny, nz = [*commands.integers("XYMATRIX", (1, 2, 3), "XYMATRIX nx ny nz"), 0, 0][:3]
    order = list(commands.words)
    if not nz or "ZNUM" in order[order.index("XYMATRIX") :]:
        (nz,) = commands.integers("ZNUM", (1,), "the number of slices, in ZNUM or XYMATRIX")
    shape = nx, ny or nx, nz
    check_volume_shape(shape, "The AFNI sender")
    return shape


def _directions(commands: Commands) -> Array:
    """The RAS unit vector of each voxel axis, as columns."""
    words = commands.words.get("XYZAXES", [])
    if len(words) == 3 and all(word in _AXIS_ENDS for word in words):
        directions = np.column_stack([_TOWARDS[_AXIS_ENDS[word]] for word in words])
        if directions.any(axis=1).all():
            return directions
    raise malformed("XYZAXES", "three different axes, as in XYZAXES R-L A-P I-S")


def _voxel_size(commands: Commands, shape: tuple[int, int, int]) -> Array:
    expected = "the field of view in mm, as in XYFOV 240 240 112"
    x, y, z = [*commands.numbers("XYFOV", (1, 2, 3), expected), 0.0, 0.0][:3]
    if x <= 0 or min(y, z) < 0:
        raise malformed("XYFOV", expected)
    if z:  # As in AFNI, the slab wins over ZDELTA, and only the slab is widened by a gap.
        (gap,) = commands.numbers("ZGAP", (1,), "the gap in mm") if "ZGAP" in commands else (0.0,)
        if gap < 0:
            raise malformed("ZGAP", "a gap of 0 mm or more")
        spacing = z / shape[2] + gap
    else:
        (spacing,) = commands.numbers("ZDELTA", (1,), "the slice spacing, or a third XYFOV value")
    sizes = np.array([x / shape[0], (y or x) / shape[1], spacing])
    if sizes.min() < 1e-6:
        raise malformed("XYFOV or ZDELTA", "sizes in mm that are above 0")
    return sizes


def _first_voxel(commands: Commands, directions: Array, extent: Array) -> Array:
    """The first voxel's centre, in mm along each voxel axis. The last command wins."""
    first = -extent / 2
    for name, words in commands.words.items():
        if name == "XYZOFF":
            first = -extent / 2 - commands.numbers(name, (3,), "three offsets in mm")
        elif name in ("XYZFIRST", "ZFIRST"):
            axes = (0, 1, 2) if name == "XYZFIRST" else (2,)
            if len(words) != len(axes):
                raise malformed(name, f"{len(axes)} of the form 30 or 30R")
            for axis, word in zip(axes, words, strict=True):
                first[axis] = _position(name, word, directions[:, axis])
    return first


def _position(name: str, word: str, direction: Array) -> float:
    side = _TOWARDS.get(word[-1].upper())
    distance = finite_numbers([word if side is None else word[:-1]])
    # A bare distance lies on the side where the axis starts.
    sign = -1.0 if side is None else float(side @ direction)
    if not distance or not sign:
        raise malformed(name, "distances such as 30 or 30R, each on its own axis of XYZAXES")
    return sign * distance[0]


def _unswapped(
    affine: Array, commands: Commands, shape: tuple[int, int, int], warnings: list[str]
) -> Array:
    """Dimon's matrix has the two sides of a pixel the wrong way round; its XYFOV has them right."""
    field_of_view = finite_numbers(commands.words.get("XYFOV", []))[:2]
    if len(field_of_view) < 2:
        return affine
    stated, found = np.divide(field_of_view, shape[:2]), np.linalg.norm(affine[:3, :2], axis=0)
    if np.allclose(stated, found, 1e-3, 0) or not np.allclose(stated[::-1], found, 1e-3, 0):
        return affine
    warnings.append(
        "The AFNI sender's OBLIQUE_XFORM has the two sides of a pixel swapped, as Dimon's does. "
        f"Those of XYFOV are used: {stated[0]:g} x {stated[1]:g} mm."
    )
    return affine * [*(stated / found), 1, 1]


def _oblique(commands: Commands) -> Array:
    expected = "an invertible 4 x 4 matrix, row by row, that ends with 0 0 0 1"
    matrix = np.reshape(commands.numbers("OBLIQUE_XFORM", (16,), expected), (4, 4))
    scales = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    if matrix[3, :3].any() or matrix[3, 3] not in (0, 1) or scales[2] < 1e-6 * max(1, scales[0]):
        raise malformed("OBLIQUE_XFORM", expected)
    matrix[3, 3] = 1
    return RAS_TO_LPS @ matrix
