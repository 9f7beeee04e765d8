"""A run for each method, whose stored files tell whether later releases still resume it.

``python -m tests.release.stored_runs FOLDER`` writes them. Do that once, at the release that
introduces a format version, and never again.
"""

import sys
import tempfile
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np

from nipype_rtstats.realtime import Runner

SHAPE, AFFINE = (8, 7, 4), np.diag([3.0, 3.0, 4.0, 1.0])
INTERRUPTED_AT, LENGTH = 75, 110
_SHARED = {"events": [(onset, 16, "tap") for onset in range(16, 220, 32)], "tr": 2, "discard": 2}
# Together these use every part of the pipeline that has a state.
CASES = {
    "ar": {},
    "ar-everything": {
        "realign": True,
        "motion_regressors": 6,
        "fwhm": 4,
        "censor": [30],
        "roi": "region.nii",
        "threshold": "anytime:0.01",
        "stop_on": "region:region",
    },
    "ar-order-2": {"ar_order": 2},
    "ar-forgetting": {"forgetting": 0.98, "drift_order": 1},
    "ar-window": {"window": 40, "drift_order": 1},
    "ols": {"method": "ols"},
    "rkf": {"method": "rkf", "z_fwhm": 4},
    "correlation": {"method": "correlation"},
    "spmz": {"method": "spmz", "temporal_fwhm": 1},
    "ttest": {"method": "ttest", "hrf": "square:2,4"},
    "subspace": {"method": "subspace"},
    "complex": {"method": "complex"},
}


def _noise(count):
    """Uniform numbers from integer arithmetic, which no change in a random generator can alter."""
    state = np.arange(1, count + 1, dtype=np.uint64)
    for _ in range(3):
        state *= np.uint64(0x9E3779B97F4A7C15)
        state ^= state >> np.uint64(29)
    return (state % np.uint64(2001)).astype(float) / 100 - 10


def frames(case, count):
    x, y, z = np.indices(SHAPE)
    head = 1500 - 30 * (x - 3.4) ** 2 - 40 * (y - 3) ** 2 - 50 * (z - 1.4) ** 2
    task = (np.arange(LENGTH) - 2) // 8 % 2
    real, imaginary = _noise(2 * LENGTH * head.size).reshape(2, LENGTH, *SHAPE)
    run = head + real + 12 * task[:, None, None, None] * (x < 2)
    return (run + 1j * (imaginary + 200) if case == "complex" else run)[:count]


def stream(case, out, count, **more):
    """Stream the first `count` frames into `out`; return the results."""
    options = _SHARED | CASES[case] | more
    if "roi" in options:
        options["roi"] = Path(out).parent / options["roi"]
        nib.save(nib.Nifti1Image((np.indices(SHAPE)[0] < 2).astype("u1"), AFFINE), options["roi"])
    return list(Runner(out, affine=AFFINE, report=False, **options).run(frames(case, count)))


def store(case, target):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stream(case, folder / "interrupted", INTERRUPTED_AT)
        stream(case, folder / "whole", LENGTH)
        kept = [folder / "interrupted/checkpoint.npz", *folder.glob("whole/[!.]*")]
        kept.remove(folder / "whole/checkpoint.npz")
        with zipfile.ZipFile(target / f"{case}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(kept):
                archive.write(path, path.relative_to(folder))


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True)
    for name in CASES:
        store(name, Path(sys.argv[1]))
