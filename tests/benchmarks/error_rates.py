"""Measure false positives and power, and rewrite the tables of docs/p-values.md.

With the names of some tables as arguments, only those are measured.
"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage, stats

from nipype_rtstats.design import Event
from nipype_rtstats.estimators import AR, OLS, RKF, Complex, Magnitude, PooledAR, Windowed
from nipype_rtstats.io.run import Grid, RunInfo
from nipype_rtstats.model.build import build_model
from nipype_rtstats.model.paradigm import Paradigm
from nipype_rtstats.settings.analysis import Settings
from tests import experiments as ex
from tests.benchmarks import default_rates
from tests.benchmarks.pages import publish, table

VOXELS, NIPY_VOXELS, LEVEL = 200_000, 30_000, 0.001
COEFFICIENTS = (0.0, 0.3, 0.6)
rng = np.random.default_rng(1995)


def ours(kind, **options):
    def p_values(y, x):
        model = ex.fitted(kind, y, x, **options)
        return np.concatenate([model.test(c).p for c in np.eye(x.shape[1])[4:]])

    return p_values


def nilearn(noise_model):
    def p_values(y, x):
        from nilearn.glm import compute_contrast
        from nilearn.glm.first_level import run_glm

        fit = run_glm(y, x, noise_model, random_state=0)
        z = [compute_contrast(*fit, c).z_score() for c in np.eye(x.shape[1])[4:]]
        return 2 * stats.norm.sf(np.abs(np.concatenate(z)))

    return p_values


def nipy(y, x):
    from nipy.labs.glm import kalman

    beta, spread, noise, _, _ = kalman.ar1(y[:, :NIPY_VOXELS], x, niter=4)
    z = [beta[j] / np.sqrt(spread[j, j] * noise[0]) for j in range(4, x.shape[1])]
    return np.nan_to_num(2 * stats.norm.sf(np.abs(np.concatenate(z))), nan=1.0)


def method(name, **options):
    """A method with its default design, as a function of frames and events at a TR of 2 s."""

    def p_values(y, events):
        paradigm = Paradigm(tuple(Event(*event) for event in events))
        info = RunInfo(Grid((1, 1, 1), np.eye(4)), tr=2.0)
        model = build_model(Settings(method=name, **options), paradigm, info)
        estimator = model.estimator(y.shape[1], 2)
        if name == "complex":
            y = y + 1000 + 1j * ex.ar_noise(rng, *y.shape)
        estimator.update(y, model.design.rows(np.arange(len(y))))
        return estimator.test(model.contrasts["task"]).p

    return p_values


def peer(p_values):
    return lambda y, events: p_values(y, ex.matrix(events, len(y), 2.0))


def times(p):
    ratio = np.mean(p < LEVEL) / LEVEL
    return f"{ratio:.2f}" if ratio < 10 else f"{ratio:.0f}"


def every_method(rest):
    events = ex.block_events(150, 2.0)
    response = ex.matrix(events, 150, 2.0)[:, -1:]
    noises = [ex.ar_noise(rng, 150, VOXELS, a) for a in COEFFICIENTS]
    methods = {f"`{name}`": method(name) for name in ("ar", "ols", "rkf", "correlation", "spmz")}
    methods["`ar --ar-order 1`"] = method("ar", ar_order=1)
    methods |= {f"`{name}`": method(name) for name in ("ttest", "subspace", "complex")}
    methods["`subspace --aic`"] = method("subspace", aic=True)
    methods |= {f"nilearn `{name}`": peer(nilearn(name)) for name in ("ols", "ar1")}
    rows = []
    for name, p_values in (methods | {"nipy RKF": peer(nipy)}).items():
        nulls = [p_values(y, events) for y in noises]
        at_rest = np.concatenate([p_values(rest, design) for design in ex.rest_events()])
        found = p_values(noises[1][:, :NIPY_VOXELS] + 0.8 * response, events)
        power = np.mean(found < LEVEL), np.mean(found < np.quantile(nulls[1], LEVEL))
        real = "no phase" if name == "`complex`" else times(at_rest)
        rows.append([name, *map(times, nulls), real, *(f"{share:.0%}" for share in power)])
    names = ["Method", "White", "a = 0.3", "a = 0.6", "Rest", "Power", "Power at equal error"]
    return table(names, rows)


def three_designs():
    methods = {
        "`--ar-order 1`": ours(AR),
        "`rkf`": ours(RKF),
        "nilearn `ar1`": nilearn("ar1"),
        "nipy RKF": nipy,
    }
    rows = []
    for name, x in ex.null_designs().items():
        noises = [ex.ar_noise(rng, len(x), VOXELS, a) for a in COEFFICIENTS]
        rows.append([name, *(" / ".join(times(f(y, x)) for y in noises) for f in methods.values())])
    return table(["Design", *methods], rows)


def own_noise():
    smooth = ndimage.gaussian_filter1d(ex.ar_noise(rng, 190, VOXELS), 0.9, axis=0)[20:-20]
    events, rows = ex.block_events(150, 2.0), []
    for voxelwise in False, True:
        name = "`spmz" + " --voxelwise" * voxelwise + "`"
        p = method("spmz", voxelwise=voxelwise)(smooth, events)
        rows.append([name, "Gaussian kernel of 0.9 frames", times(p)])
    x = ex.matrix(events, 150, 2.0)
    for snr in 0, 1, 30:
        y = snr + ex.ar_noise(rng, 150, VOXELS) + 1j * ex.ar_noise(rng, 150, VOXELS)
        for name, kind in ("`complex`", Complex), ("`complex --magnitude-only`", Magnitude):
            rows.append([name, f"White, complex, SNR {snr}", times(ours(kind)(y, x))])
    return table(["Method", "Noise", "False positives"], rows)


def fast_tr():
    x, noises = ex.matrix(ex.block_events(600, 0.5), 600, 0.5), ex.fast_noises(rng, VOXELS // 2)
    methods = {f"`--ar-order {order}`": ours(AR, order=order) for order in (1, 2, 4, 8)}
    methods |= {f"nilearn `{name}`": nilearn(name) for name in ("ar1", "ar4")}
    rows = [[name, *(times(f(y, x)) for y in noises.values())] for name, f in methods.items()]
    return table(["Method", *noises], rows)


def looking(rest):
    x = ex.matrix(ex.block_events(200, 2.0), 200, 2.0)

    def naively(kind, y, rows):
        ever = np.zeros(y.shape[1], bool)
        ex.watch(
            kind(len(ever), 5), y, rows, lambda s, _: np.logical_or(ever, s.p < LEVEL, out=ever)
        )
        return ever.mean()

    rows = []
    for name, share, kind in (
        ("`ols`, `uncorrected:0.001`", naively, OLS),
        ("`ar`, `uncorrected:0.001`", naively, PooledAR),
        ("`ols`, `anytime:0.001`", ex.share_ever_declared, OLS),
        ("`ar`, `anytime:0.001`", ex.share_ever_declared, PooledAR),
    ):
        shares = [share(kind, ex.ar_noise(rng, 200, VOXELS // 4, a), x) for a in COEFFICIENTS]
        shares.append(
            np.mean([share(kind, rest, ex.matrix(e, 145, 2.0)) for e in ex.rest_events()])
        )
        power = share(kind, ex.ar_noise(rng, 200, 20_000) + x[:, -1:], x)
        rows.append([name, *(f"{s / LEVEL:.3g}" for s in shares), f"{power:.1%}"])
    return table(["Threshold", "White", "a = 0.3", "a = 0.6", "Rest", "Power"], rows)


def recent_frames():
    x, rows = ex.matrix(ex.block_events(300, 2.0), 300, 2.0, drift_order=1), []

    def windowed(kind, n, p):
        return Windowed(partial(kind, n, p), 100)

    for name, kind, noises in ("ols", OLS, COEFFICIENTS[:1]), ("ar", PooledAR, COEFFICIENTS):
        for option, make in (
            ("--window 100", partial(windowed, kind)),
            ("--forgetting 0.98", partial(kind, forgetting=0.98)),
        ):
            found = [ex.fitted(make, ex.ar_noise(rng, 300, VOXELS // 2, a), x) for a in noises]
            cells = [times(model.test(ex.last(x)).p) for model in found]
            rows.append([f"`{name} {option}`", *cells, *[""] * (3 - len(cells))])
    return table(["Method", "White", "a = 0.3", "a = 0.6"], rows)


def main(wanted):
    warnings.simplefilter("ignore")
    if "RTSTATS_TEST_DATA" not in os.environ:
        sys.exit("Set RTSTATS_TEST_DATA to the folder of real scans (docs/development.md).")
    folder = Path(os.environ["RTSTATS_TEST_DATA"])
    rest = ex.rest_frames(folder)
    tables = {
        "simulated": default_rates.simulated,
        "real": partial(default_rates.real, folder),
        "family-wise": partial(default_rates.family_wise, folder),
        "anytime": partial(default_rates.anytime, folder),
        "short": partial(default_rates.short_runs, folder),
        "masks": partial(default_rates.masks, folder),
        "power": partial(default_rates.power, folder),
        "spikes": partial(default_rates.spikes, folder),
        "methods": partial(every_method, rest),
        "designs": three_designs,
        "own-noise": own_noise,
        "fast-tr": fast_tr,
        "looking": partial(looking, rest),
        "recent": recent_frames,
    }
    for name in wanted or tables:
        rng.bit_generator.state = np.random.default_rng(1995).bit_generator.state  # each on its own
        publish("p-values.md", name, tables[name]())


if __name__ == "__main__":
    main(sys.argv[1:])
