"""Designs and noise that the tests and the benchmarks share."""

import nibabel as nib
import numpy as np
from scipy import signal

from nipype_rtstats.design import Design
from nipype_rtstats.inference import AnytimeTest


def block_events(n_frames, tr, period=40.0, first=None):
    onsets = np.arange(period / 2 if first is None else first, n_frames * tr, period)
    return [(onset, period / 2, "task") for onset in onsets]


def roche_events(length=300.0):
    """A hundred one-second events in eleven conditions for every five minutes."""
    rng, n = np.random.default_rng(0), round(length / 3)
    onsets, labels = np.sort(rng.uniform(0, 0.95 * length, n)), rng.permutation(n) % 11
    return [(onset, 1.0, f"c{label}") for onset, label in zip(onsets, labels, strict=True)]


def matrix(events, n_frames, tr, **options):
    return Design.from_events(events, tr, **options).rows(np.arange(n_frames))


def null_designs():
    """The designs on which error rates are measured, with SPM's response and cubic drift."""
    return {
        "events, 100 frames, TR 3": matrix(roche_events(), 100, 3.0),
        "blocks, 150 frames, TR 2": matrix(block_events(150, 2.0), 150, 2.0),
        "blocks, 300 frames, TR 1": matrix(block_events(300, 1.0), 300, 1.0),
    }


def rest_events():
    """Fourteen made-up block designs for a resting run of 145 frames at a TR of 2 s."""
    periods = (20, 24, 30, 36, 40, 48, 60)
    return [block_events(145, 2.0, p, p * share) for p in periods for share in (0.5, 0.25)]


def rest_frames(real_data):
    series = nib.load(real_data / "rest" / "bold.nii.gz").get_fdata().reshape(-1, 145)
    return np.ascontiguousarray(series[series.std(axis=1) > 0].T)


def ar_noise(rng, n_frames, n_voxels, *coefficients):
    """Stationary autoregressive noise (frames, voxels) with innovations of unit variance."""
    white = rng.standard_normal((n_voxels, n_frames + 60), dtype=np.float32)
    noise = signal.lfilter([1.0], [1.0, *(-a for a in coefficients)], white)
    return np.ascontiguousarray(noise[:, 60:].T)


def fitted(kind, frames, rows, **options):
    estimator = kind(frames.shape[1], rows.shape[1], **options)
    estimator.update(frames, rows)
    return estimator


def last(rows, count=1):
    """The contrast of the last regressors."""
    return np.eye(rows.shape[1])[-count:]


def times_nominal(statistic, level=0.001):
    return np.mean(statistic.p < level) / level


def fast_noises(rng, n_voxels):
    """Noise that AR(1) does not whiten, for 600 frames at a TR of 0.5 s."""
    slow, white = ar_noise(rng, 600, n_voxels, 0.8), ar_noise(rng, 600, n_voxels)
    return {"AR(2)": ar_noise(rng, 600, n_voxels, 0.5, 0.3), "AR(1) + white": 0.6 * slow + white}


def watch(estimator, frames, rows, look):
    """Call `look` with the statistic and the frame's number after every frame."""
    for i, (frame, row) in enumerate(zip(frames, rows, strict=True)):
        estimator.update(frame, row)
        if statistic := estimator.test(last(rows)):
            look(statistic, i)


def share_ever_declared(kind, frames, rows):
    test = AnytimeTest(frames.shape[1], 0.001)
    watch(kind(frames.shape[1], rows.shape[1]), frames, rows, test.look)
    return np.mean(test.declared >= 0)
