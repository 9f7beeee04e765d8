"""A simulated session: a T1 and several runs of one head, which moves between them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.io.atomic import write_json
from nipype_rtstats.io.images.writing import write_image
from nipype_rtstats.io.run import Grid
from nipype_rtstats.preprocess.rigid import motion_matrix
from nipype_rtstats.results.output_folder import OutputFolder
from nipype_rtstats.settings.phantom import PhantomSettings
from nipype_rtstats.simulate.head import EXTENT, Head
from nipype_rtstats.simulate.run import (
    BASELINE,
    as_motion,
    centred_grid,
    refuse_to_replace,
    run_files,
    write_run,
)

_T1_SNR = 50.0
_LONGEST_T1_AXIS = 192


def write_session(
    out: Path, settings: PhantomSettings, progress: Callable[[int, int], None] | None
) -> dict[str, Path]:
    """Write a session under `out`. Return ``t1``, ``positions``, ``run-01/bold`` and so on."""
    names = [f"run-{number:02d}" for number in range(1, settings.runs + 1)]
    files = {"t1": out / "t1.nii.gz", "positions": out / "positions.json"}
    for name in names:
        files |= {f"{name}/{role}": path for role, path in run_files(out / name).items()}
    if not settings.overwrite:
        refuse_to_replace(files.values())

    grid = centred_grid(settings.grid_shape(), settings.voxel_size)
    head = Head(np.array(grid.shape) * settings.voxel_size)
    positions = {}
    for index, name in enumerate(names):
        rng = np.random.default_rng([settings.seed, index + 1])
        positions[name] = _position(settings.movement if index else 0.0, grid, rng)
        subject = head.subject(grid, positions[name], len(settings.conditions))
        OutputFolder(out / name).create()
        advance = partial(_advance, progress, index, len(names)) if progress else None
        write_run(out / name, subject, settings, rng, advance)

    rng = np.random.default_rng([settings.seed, 0])
    positions["t1"] = _position(settings.movement, grid, rng)
    _write_t1(files["t1"], head, positions["t1"], settings, rng)
    matrices = {name: matrix.tolist() for name, matrix in positions.items()}
    write_json(files["positions"], {"version": 1, "runs": names, "from_first_run": matrices})
    return files


def write_lifelike_run(
    out: Path, settings: PhantomSettings, progress: Callable[[int, int], None] | None = None
) -> dict[str, Path]:
    """Write one run of a session's head straight into `out`; return the files by their role."""
    OutputFolder(out).create()
    if not settings.overwrite:
        refuse_to_replace(run_files(out).values())
    grid = centred_grid(settings.grid_shape(), settings.voxel_size)
    head = Head(np.array(grid.shape) * settings.voxel_size)
    subject = head.subject(grid, np.eye(4), len(settings.conditions))
    return write_run(out, subject, settings, np.random.default_rng(settings.seed), progress)


def _advance(
    progress: Callable[[int, int], None], index: int, n_runs: int, frame: int, n_frames: int
) -> None:
    progress(index * n_frames + frame, n_runs * n_frames)


def _position(movement: float, grid: Grid, rng: np.random.Generator) -> Array:
    """Shift by `movement` mm in a random direction, and turn by about as many degrees."""
    directions = rng.standard_normal((2, 3))
    directions *= movement / np.linalg.norm(directions, axis=1, keepdims=True)
    return motion_matrix(as_motion(directions.reshape(1, 6), grid.shape)[0], np.zeros(3))


def _write_t1(
    path: Path, head: Head, position: Array, settings: PhantomSettings, rng: np.random.Generator
) -> None:
    """The grid is finer than the runs', and is laid around the whole head where it lies."""
    extent = 1.08 * EXTENT * head.scale
    voxel_size = max(settings.voxel_size / 2, extent.max() / _LONGEST_T1_AXIS)
    nx, ny, nz = np.ceil(extent / voxel_size).astype(int).tolist()
    affine = centred_grid((nx, ny, nz), voxel_size).affine.copy()
    affine[:3, 3] += position[:3, 3].round()
    grid = Grid((nx, ny, nz), affine)
    real, imaginary = BASELINE / _T1_SNR * rng.standard_normal((2, *grid.shape), dtype=np.float32)
    write_image(path, np.hypot(head.t1(grid, position) + real, imaginary).astype(np.int16), grid)
