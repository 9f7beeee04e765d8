"""Steps that start from maps on disk."""

from pathlib import Path

import numpy as np

from nipype_rtstats._types import Array, PathLike
from nipype_rtstats.inference import Threshold
from nipype_rtstats.inference.thresholds import keep_beyond
from nipype_rtstats.io._image_file import open_image
from nipype_rtstats.io.nifti import read_on_grid, read_volume
from nipype_rtstats.io.nifti_writer import write_image
from nipype_rtstats.io.run import Grid

# The header's description of a z map in which only large values are evidence.
UPPER_TAIL = "upper-tail z"


def read_masked(path: PathLike, mask_file: PathLike | None) -> tuple[Array, Array, Grid]:
    """Read a map with the voxels that count in it: the mask's, or else all but the zeros."""
    values, grid = read_volume(path)
    inside = values if mask_file is None else np.nan_to_num(read_on_grid(mask_file, grid))
    return values, (inside != 0) & np.isfinite(values), grid


def threshold_file(
    path: PathLike,
    out: PathLike,
    rule: str,
    mask_file: PathLike | None = None,
    two_sided: bool | None = None,
) -> tuple[Path, float, int]:
    """Write a thresholded z map into the folder `out`; return it, the cutoff and the count."""
    z, mask, grid = read_masked(path, mask_file)
    if two_sided is None:
        two_sided = open_image(path).header["descrip"].item() != UPPER_TAIL.encode()
    cutoff = Threshold.parse(rule).cutoff(z[mask], two_sided=two_sided)
    kept = keep_beyond(np.where(mask, z, 0.0), cutoff, two_sided).astype(np.float32)
    stem = Path(path).name.lower().removesuffix(".gz").rpartition(".")[0]
    stem = Path(path).name[: len(stem)].removesuffix("_statmap")
    target = Path(out, f"{stem}_desc-thresh_statmap.nii.gz")
    return write_image(target, kept, grid, intent="z score"), cutoff, int(np.count_nonzero(kept))
