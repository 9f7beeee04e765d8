"""Rigid motion: six parameters and their matrix.

The parameters say how the head has moved from the reference. It turns about the centre of the
grid, around x, then y, then z (radians, right-handed, RAS), and then shifts (mm).
"""

import numpy as np

from nipype_rtstats._types import Array

MOTION_NAMES = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
HEAD_RADIUS = 50.0  # mm


def grid_centre(shape: tuple[int, ...], affine: Array) -> Array:
    """Return the middle of a grid, in mm."""
    return affine[:3, :3] @ ((np.array(shape) - 1) / 2) + affine[:3, 3]


def motion_matrix(parameters: Array, centre: Array) -> Array:
    """Return the 4 x 4 matrix that takes a point of the reference to its place in the frame."""
    (cx, cy, cz), (sx, sy, sz) = np.cos(parameters[3:]).tolist(), np.sin(parameters[3:]).tolist()
    matrix = np.eye(4)
    matrix[:3, :3] = [
        [cz * cy, cz * sy * sx - sz * cx, cz * sy * cx + sz * sx],
        [sz * cy, sz * sy * sx + cz * cx, sz * sy * cx - cz * sx],
        [-sy, cy * sx, cy * cx],
    ]
    matrix[:3, 3] = centre + parameters[:3] - matrix[:3, :3] @ centre
    return matrix


def motion_parameters(matrix: Array, centre: Array) -> Array:
    """Invert `motion_matrix`."""
    turn = matrix[:3, :3]
    angles = np.arctan2(
        [turn[2, 1], -turn[2, 0], turn[1, 0]], [turn[2, 2], np.hypot(*turn[2, 1:]), turn[0, 0]]
    )
    return np.concatenate([turn @ centre + matrix[:3, 3] - centre, angles])


def framewise_displacement(motion: Array, previous: Array) -> float:
    """Sum the parameters' changes in mm, with turns as arcs on the head (Power et al. 2012)."""
    change = np.abs(motion - previous)
    return float(change[:3].sum() + HEAD_RADIUS * change[3:].sum())
