"""A simulated run with known activation, noise, motion and phase."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import ndimage

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array, PathLike
from nipype_rtstats.design import Design, Event
from nipype_rtstats.io.atomic import write_json
from nipype_rtstats.io.images.writing import write_image
from nipype_rtstats.io.limits import check_volume_shape
from nipype_rtstats.io.run import Grid
from nipype_rtstats.io.tables.numeric import write_table
from nipype_rtstats.kernels.smoothing import gaussian_taps
from nipype_rtstats.preprocess.rigid import MOTION_NAMES, grid_centre, motion_matrix
from nipype_rtstats.results.output_folder import OutputFolder
from nipype_rtstats.settings.phantom import PhantomSettings

_BASELINE = 1000.0
_MOST_VALUES = 2**29  # the run is made in memory
_FILES = {
    "bold": "bold.nii.gz",
    "phase": "phase.nii.gz",
    "events": "events.tsv",
    "motion": "motion.tsv",
    "truth": "truth.nii.gz",
    "head": "head.nii.gz",
}


def write_phantom(
    out: PathLike, settings: PhantomSettings, progress: Callable[[int, int], None] | None = None
) -> dict[str, Path]:
    """Write a run and its ground truth under `out`; return the files by their role."""
    shape = settings.grid_shape()
    check_volume_shape(shape, "--shape")
    if np.prod(shape) * settings.frames > _MOST_VALUES or not 0 < len(settings.conditions) < 256:
        raise InputError(
            f"A phantom can have {_MOST_VALUES:,} values and 1 to 255 conditions. Make it smaller."
        )
    OutputFolder(out).create()
    files = {role: Path(out) / name for role, name in _FILES.items()}
    if not settings.overwrite and (taken := [path for path in files.values() if path.exists()]):
        raise InputError(f"{taken[0]} exists. Choose another folder, or give --overwrite.")

    rng = np.random.default_rng(settings.seed)
    affine = np.diag([settings.voxel_size] * 3 + [1.0])
    affine[:3, 3] = -grid_centre(shape, affine)
    grid = Grid(shape, affine)
    anatomy, head, truth, phase = _anatomy(shape, len(settings.conditions), rng)
    events = _events(settings, rng)
    motion = _motion(settings, shape, rng)
    design = Design.from_events(events, settings.tr, hrf=settings.hrf)
    rows = design.rows(np.arange(settings.frames))
    responses = np.zeros((settings.frames, len(settings.conditions) + 1))
    for label, name in enumerate(settings.conditions, start=1):
        if name in design.conditions:
            responses[:, label] = rows @ design.default_contrasts()[name][0]

    sigma = _BASELINE / settings.snr
    run = _noise(settings, shape, rng)
    run *= sigma
    for frame in range(settings.frames):
        gain = 1 + 0.01 * settings.drift * frame / settings.frames
        signal = gain * anatomy + settings.effect * sigma * responses[frame, truth]
        if motion[frame].any():
            moved = np.linalg.solve(motion_matrix(motion[frame], np.zeros(3)) @ affine, affine)
            signal = ndimage.affine_transform(signal, moved, mode="nearest")
        run[frame] += signal * np.exp(1j * phase)
        if progress:
            progress(frame + 1, settings.frames)

    series = np.moveaxis(run, 0, 3)
    write_image(files["bold"], np.abs(series), grid, tr=settings.tr)
    write_image(files["phase"], np.angle(series), grid, tr=settings.tr)
    write_json(Path(out) / "bold.json", {"RepetitionTime": settings.tr})
    write_json(Path(out) / "phase.json", {"RepetitionTime": settings.tr, "Units": "rad"})
    write_image(files["truth"], truth, grid, intent="label")
    write_image(files["head"], head, grid)
    write_table(files["events"], ("onset", "duration", "trial_type"), (e[:3] for e in events))
    write_table(files["motion"], MOTION_NAMES, motion)
    return files


def _anatomy(
    shape: tuple[int, int, int], n_spots: int, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """Return the intensity, the head, the spots' labels and the phase."""
    x, y, z = np.meshgrid(*((np.arange(n) - (n - 1) / 2) / (n / 2) for n in shape), indexing="ij")
    radius = np.sqrt((x / 0.8) ** 2 + (y / 0.86) ** 2 + (z / 0.86) ** 2)
    head = radius < 1
    texture = ndimage.gaussian_filter(rng.standard_normal(shape), 1.2)
    ventricles = np.exp(-(((np.abs(x) - 0.12) / 0.07) ** 2) - (y / 0.3) ** 2 - (z / 0.3) ** 2)
    tissue = 1 + 0.12 * np.tanh(texture / (texture.std() or 1.0)) + 0.5 * ventricles
    anatomy = ndimage.gaussian_filter(head * tissue, 0.6)
    truth = np.zeros(shape, np.uint8)
    size = min(0.2, 1.2 / n_spots)
    for spot in range(n_spots):
        angle = np.pi - 0.4 - 2 * np.pi * spot / n_spots
        distance = np.hypot(x - 0.5 * np.cos(angle), y - 0.55 * np.sin(angle))
        truth[head & (np.hypot(distance, 0.8 * z) < size)] = spot + 1
    return _BASELINE * anatomy / anatomy[head].mean(), head, truth, np.pi * (x + 0.5 * y)


def _events(settings: PhantomSettings, rng: np.random.Generator) -> list[Event]:
    length, names = settings.frames * settings.tr, settings.conditions
    if settings.trials:
        onsets = np.sort(rng.uniform(0, 0.95 * length, settings.trials)).round(3)
        order = rng.permutation(settings.trials)
        return [Event(t, 1.0, names[k % len(names)]) for t, k in zip(onsets, order, strict=True)]
    onsets = np.arange(settings.block, length, 2 * settings.block).round(6)
    if not len(onsets):
        raise InputError(f"A run of {length:g} s has no room for rest and a block. Lower --block.")
    return [Event(t, settings.block, names[k % len(names)]) for k, t in enumerate(onsets)]


def _motion(settings: PhantomSettings, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    walk = rng.standard_normal((settings.frames, 6)).cumsum(axis=0)
    walk -= walk[0]
    walk *= settings.motion / np.abs(walk).max(axis=0)
    walk[:, 3:] = np.radians(walk[:, 3:])
    for axis in np.flatnonzero(np.array(shape) == 1):  # a single slice moves within its plane
        walk[:, [axis, 3 + (axis + 1) % 3, 3 + (axis + 2) % 3]] = 0
    return walk + 0.0


def _noise(settings: PhantomSettings, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Return stationary complex noise (frames, x, y, z) with unit variance in each channel."""
    channels = rng.standard_normal((settings.frames, *shape, 2), dtype=np.float32)
    for frame in range(1, settings.frames):
        channels[frame] *= np.sqrt(1 - settings.ar**2)
        channels[frame] += settings.ar * channels[frame - 1]
    for axis, sigma in enumerate([settings.temporal_sigma] + [settings.spatial_sigma] * 3):
        if sigma and channels.shape[axis] > 1:
            channels = ndimage.convolve1d(channels, gaussian_taps(sigma), axis, mode="wrap")
            channels /= channels.std()
    return channels.view(np.complex64)[..., 0]
