"""The estimators on arrays in memory, at the size of Roche et al. (2004)."""

from functools import partial

import numpy as np

from nipype_rtstats.estimators import AR, OLS, RKF, PooledAR
from tests.benchmarks.timing import rounds, row, seconds
from tests.experiments import ar_noise, fitted, last, matrix, roche_events

VOXELS = 64 * 64 * 26
X = matrix(roche_events(), 100, 3.0)


def per_frame(kind, y, stat="z", threads=2):
    """The median time of an update and a map, over the frames that have one."""
    model, contrast, times = kind(y.shape[1], 15, threads=threads), last(X), []
    for frame, design_row in zip(y, X, strict=True):
        maps = []

        def step(frame=frame, design_row=design_row, maps=maps):
            model.update(frame, design_row)
            maps.append(getattr(model.test(contrast), stat, None))

        elapsed = seconds(step)
        if maps[0] is not None:
            times.append(elapsed)
    return np.median(times)


def state_size(kind):
    return sum(array.nbytes for array in kind(VOXELS, 15).state().values()) / 2**20


def one_pass():
    state = np.ones(16 * VOXELS)  # Q'y and the sum of squares
    return np.median([seconds(partial(np.add, state, 1.0, out=state)) for _ in range(100)])


def rows():
    from nilearn.glm import compute_contrast
    from nilearn.glm.first_level import run_glm
    from nipy.labs.glm import kalman

    y = 1000 + ar_noise(np.random.default_rng(0), 100, VOXELS, 0.3)
    for kind in OLS, RKF, AR, PooledAR:
        per_frame(kind, y[:, :99].copy())

    def whole(kind):
        return seconds(lambda: fitted(kind, y, X, threads=2).test(last(X)).z)

    def nilearn(noise):
        return seconds(lambda: compute_contrast(*run_glm(y, X, noise), last(X)[0]).z_score())

    ours, floor = rounds(partial(per_frame, OLS, y, "value"), one_pass, count=7)
    yield row(
        "`ols`, update and t map per frame", ours, "one pass over its state", floor, "ms", "≤ 2"
    )
    pooled, ar, rkf, nipy = rounds(
        partial(per_frame, PooledAR, y),
        partial(per_frame, AR, y),
        partial(per_frame, RKF, y),
        lambda: seconds(lambda: kalman.ar1(y, X, niter=4)) / 100,
        count=7,
    )
    yield row(
        "The default at TR 2 s, update and z map per frame",
        pooled,
        "nipy's RKF",
        nipy,
        "ms",
        "≥ 12",
    )
    new, old = ([state_size(kind)] for kind in (PooledAR, AR))
    yield row("The same, its state", new, "`--ar-order 1`", old, "MB", "≤ 3")
    for name, times in ("--ar-order 1", ar), ("rkf", rkf):
        yield row(f"`{name}`, update and z map per frame", times, "nipy's RKF", nipy, "ms", "≥ 20")
    for name, kind, noise, target in (
        ("--ar-order 1", AR, "ar1", "≥ 20"),
        ("ols", OLS, "ols", "≥ 2"),
    ):
        ours, theirs = rounds(partial(whole, kind), partial(nilearn, noise))
        yield row(
            f"`{name}`, whole run and z map", ours, f"nilearn's `{noise}`", theirs, "ms", target
        )
    two, one = rounds(*(partial(per_frame, AR, y, threads=n) for n in (2, 1)), count=7)
    yield row("`--ar-order 1` per frame, two threads", two, "one thread", one, "ms", "≥ 1.7")
