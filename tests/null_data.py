"""Data without activation, made-up designs for them, and a fit that needs no files."""

from dataclasses import dataclass

import nibabel as nib
import numpy as np

from nipype_rtstats.design import Event
from nipype_rtstats.io.run import Frame, Grid, RunInfo
from nipype_rtstats.model.paradigm import Paradigm
from nipype_rtstats.offline.fit import analyse_whole
from nipype_rtstats.settings.analysis import Settings
from tests.experiments import ar_noise


def made_up_events(kind, count, n_frames, tr, seed=0):
    """Blocks of 10 to 30 s at any phase, or one-second events 3 to 13 s apart."""
    rng, length, designs = np.random.default_rng(seed), n_frames * tr, []
    for _ in range(count):
        if kind == "blocks":
            duration = min(rng.uniform(10, 30), rng.uniform(0.15, 0.25) * length)
            onsets = np.arange(rng.uniform(-2 * duration, 0), length, 2 * duration)
        else:
            duration, onsets = 1.0, np.cumsum(rng.uniform(3, 13, int(length / 3) + 2)) - 6
        designs.append([Event(onset, duration) for onset in onsets if onset < length])
    return designs


def mixed_noise(rng, n_frames, coefficients):
    """AR(1) noise with a coefficient of its own in each voxel."""
    noise = rng.standard_normal((n_frames + 60, len(coefficients)))
    for frame in range(1, len(noise)):
        noise[frame] += coefficients * noise[frame - 1]
    return noise[60:]


def slow_plus_white(rng, n_frames, n_voxels, tr):
    """Equal parts of white noise and of AR(1) noise with a time constant of 2.24 s."""
    a = np.exp(-tr / 2.24)
    slow = np.sqrt(1 - a * a) * ar_noise(rng, n_frames, n_voxels, a)
    return slow + ar_noise(rng, n_frames, n_voxels)


NOISES = {
    "White": lambda rng, n, v, tr: ar_noise(rng, n, v),
    "a = 0.3": lambda rng, n, v, tr: ar_noise(rng, n, v, 0.3),
    "a = 0.6": lambda rng, n, v, tr: ar_noise(rng, n, v, 0.6),
    "a from 0 to 0.7": lambda rng, n, v, tr: mixed_noise(rng, n, rng.uniform(0, 0.7, v)),
    "AR(1) + white": slow_plus_white,
    "AR(2)": lambda rng, n, v, tr: ar_noise(rng, n, v, 0.5, 0.3),
}


@dataclass(frozen=True)
class ArrayRun:
    """A run in memory: an array (x, y, z, time) of 3 mm voxels."""

    data: np.ndarray
    tr: float

    @classmethod
    def of(cls, series, tr):
        """From (frames, voxels)."""
        return cls(series.T.reshape(-1, 1, 1, len(series)), tr)

    @property
    def info(self):
        grid = Grid(self.data.shape[:3], np.diag([3.0, 3.0, 3.0, 1.0]))
        return RunInfo(grid, self.tr, self.data.shape[3])

    @property
    def series(self):
        """The voxels that vary, as (frames, voxels)."""
        flat = self.data.reshape(-1, self.data.shape[3])
        return np.ascontiguousarray(flat[flat.std(axis=1) > 0].T)

    def frames(self):
        return (Frame(i, self.data[..., i]) for i in range(self.data.shape[3]))

    def cut(self, n_frames):
        starts = range(0, self.data.shape[3] - n_frames + 1, n_frames)
        return [ArrayRun(self.data[..., i : i + n_frames], self.tr) for i in starts]

    def fit(self, events, **options):
        """Do what ``rtstats fit`` does, short of writing; return the pipeline and the map."""
        settings = Settings(**{"mask": "all", "report": False, "threads": 1} | options)
        pipeline = analyse_whole(self, settings, Paradigm(tuple(events)), None)
        return pipeline, pipeline.threshold.maps()["task"]


def real_runs(folder):
    """Each resting data set, as the runs that the model was chosen on and those held out."""

    def load(name):
        return nib.load(folder / name).get_fdata()

    def by_subject(name, tr):
        data = load(f"rest-parcels/{name}.nii.gz")
        runs = [ArrayRun(data[:, i : i + 1], tr) for i in range(data.shape[1])]
        return runs[::2], runs[1::2]

    def by_half(data, tr):
        halves = np.array_split(ArrayRun(data, tr).series, 2, axis=1)
        return tuple([ArrayRun.of(half, tr)] for half in halves)

    (filtered,) = (folder / "rest-filtered").glob("*.nii.gz")
    return {
        "HCP": by_subject("hcp", 0.72),
        "GW": by_subject("gw", 2.0),
        "ABIDE": by_half(load("rest/bold.nii.gz"), 2.0),
        "Filtered": by_half(load(filtered), 1.4),
    }
