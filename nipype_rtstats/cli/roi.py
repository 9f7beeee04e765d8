"""Telling what `rtstats roi` made."""

from pathlib import Path

import click
import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from nipype_rtstats.cli.display import note
from nipype_rtstats.io.images.reading import read_volume


def show_region(region_file: Path, map_file: str, voxels: int | None) -> None:
    """Print a region's size and peak, and say so if it has fewer than the `voxels` asked for."""
    region, grid = read_volume(region_file)
    places = np.argwhere(region)
    values = np.nan_to_num(read_volume(map_file)[0][region > 0].astype(float), posinf=0, neginf=0)
    peak = np.abs(values).argmax()
    x, y, z = apply_affine(grid.affine, places[peak])
    volume = len(places) * abs(np.linalg.det(grid.affine[:3, :3])) / 1000
    click.echo(
        f"{region_file}: {len(places)} voxel(s), {volume:.2f} ml, in {ndimage.label(region)[1]} "
        f"part(s). Mean {values.mean():.3g}; peak {values[peak]:.3g} "
        f"at ({x:.1f}, {y:.1f}, {z:.1f}) mm."
    )
    if voxels is not None and len(places) < voxels:
        note(f"Warning: only {len(places)} voxel(s) have the sign asked for, not {voxels}.")
