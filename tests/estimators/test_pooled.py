from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

from nipype_rtstats import InputError
from nipype_rtstats.estimators import AR, PooledAR
from nipype_rtstats.estimators.pooled import levinson
from nipype_rtstats.inference import log_e_value
from tests import naive
from tests.experiments import (
    ar_noise,
    block_events,
    fitted,
    last,
    matrix,
    roche_events,
    share_ever_declared,
    times_nominal,
)
from tests.null_data import NOISES, made_up_events, real_runs

X = matrix(block_events(150, 2.0), 150, 2.0)


@given(st.lists(st.floats(-0.8, 0.8), min_size=1, max_size=6))
def test_levinsons_forms_are_of_one_process(reflections):
    reflections = np.array(reflections)
    whitener, covariances = levinson.whitener_of(reflections), levinson.covariances_of(reflections)
    np.testing.assert_allclose(
        -whitener[1:], linalg.solve_toeplitz(covariances[:-1], covariances[1:]), atol=1e-8
    )
    assert whitener @ linalg.toeplitz(covariances) @ whitener == pytest.approx(1)
    np.testing.assert_allclose(levinson.reflections_of(covariances), reflections, atol=1e-8)
    moved = [levinson.whitener_of(reflections + 1e-3 * unit) for unit in np.eye(len(reflections))]
    np.testing.assert_allclose(
        levinson.whitener_slopes(reflections), (moved - whitener) / 1e-3, atol=1e-8
    )


@pytest.mark.parametrize("rank", [1, 3])
@pytest.mark.parametrize("order", [1, 3, 8])
def test_it_is_generalised_least_squares_at_its_own_coefficients(rng, order, rank):
    x = matrix(roche_events(800), 400, 2.0)
    y, contrast = 1000 + ar_noise(rng, 400, 3000, 0.5, 0.2) + x[:, -1:], last(x, rank)
    found = fitted(PooledAR, y, x, order=order).test(contrast)
    for voxel in 0, 17, 2999:
        a = [found.maps[f"ar{lag + 1}"][voxel] for lag in range(order)]
        effect, covariance = naive.generalised(
            y[:, voxel], x, contrast, naive.mirrored_precision(400, a)
        )
        covariance *= found.details["excess_noise"]
        if rank == 1:
            assert found.maps["effect"][voxel] == pytest.approx(effect[0], rel=1e-4)
            assert found.maps["variance"][voxel] == pytest.approx(covariance[0, 0], rel=0.02)
        else:
            wald = effect @ np.linalg.solve(covariance, effect) / rank
            assert found.value[voxel] == pytest.approx(wald, rel=0.02)


def test_coefficients_are_pooled_as_far_as_they_are_alike(rng):
    alike = fitted(PooledAR, ar_noise(rng, 150, 4000, 0.4), X).test(last(X)).maps
    assert [alike[f"ar{lag}"].mean() for lag in (1, 2, 3)] == pytest.approx([0.4, 0, 0], abs=0.02)
    assert alike["ar1"].std() < 0.02
    y = np.hstack([ar_noise(rng, 150, 2000), ar_noise(rng, 150, 2000, 0.7)])
    unlike = fitted(PooledAR, y, X).test(last(X)).maps["ar1"]
    assert [unlike[:2000].mean(), unlike[2000:].mean()] == pytest.approx([0, 0.7], abs=0.04)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(("tr", "n"), [(0.5, 500), (2.0, 150)])
def test_false_positives_are_nominal(rng, noise, tr, n):
    y, rates = NOISES[noise](rng, n, 15_000, tr), []
    for events in made_up_events("blocks", 4, n, tr):
        x = matrix(events, n, tr)
        rates.append(times_nominal(fitted(PooledAR, y, x, tr=tr).test(last(x))))
    assert 0.7 < np.mean(rates) < 1.25


@pytest.mark.parametrize("case", ["F", "gaps", "forgetting", "few voxels", "copies of one voxel"])
def test_they_stay_so(rng, case):
    x = matrix(block_events(150, 2.0), 150, 2.0, hrf="spm+derivative", drift_order=1)
    y, contrast = ar_noise(rng, 150, 30_000, 0.4), last(x, 2)[: 2 if case == "F" else 1]
    if case in ("few voxels", "copies of one voxel"):
        parts = np.split(y[:, :9000], 300, axis=1)
        if case == "copies of one voxel":
            parts = [y[:, [i]] + 0.1 * y[:, -30:] for i in range(1500)]
        p = np.concatenate([fitted(PooledAR, part, x).test(contrast).p for part in parts])
    else:
        model = PooledAR(30_000, x.shape[1], forgetting=0.985 if case == "forgetting" else 1)
        for frame in range(150):
            if case == "gaps" and frame % 7 == 3:
                model.skip()
            else:
                model.update(y[frame], x[frame])
        p = model.test(contrast).p
    assert 0.5 < np.mean(p < 0.02) / 0.02 < 1.3


def test_a_narrow_hump_in_the_spectrum_raises_the_variance(rng):
    hump = signal.lfilter(
        *signal.butter(2, [0.018, 0.032], "band", fs=0.5), ar_noise(rng, 400, 5000), axis=0
    )
    x = matrix(block_events(300, 2.0), 300, 2.0)
    found = fitted(PooledAR, ar_noise(rng, 300, 5000) + hump[100:], x).test(last(x))
    assert found.details["excess_noise"] > 1.15
    assert (
        fitted(PooledAR, ar_noise(rng, 300, 5000), x).test(last(x)).details["excess_noise"] < 1.02
    )


def test_it_has_more_power_than_a_voxel_on_its_own(rng):
    noise = ar_noise(rng, 150, 60_000, 0.3)

    def power(kind):
        cutoff = np.quantile(np.abs(fitted(kind, noise, X).test(last(X)).z), 0.999)
        return np.mean(fitted(kind, noise + 0.8 * X[:, -1:], X).test(last(X)).z > cutoff)

    assert power(PooledAR) > power(AR) + 0.04


@pytest.mark.parametrize(("tr", "order"), [(0.4, 8), (1.0, 6), (1.97, 3), (3.0, 2), (8.0, 1)])
def test_the_order_grows_to_what_the_tr_calls_for(rng, tr, order):
    x, y = matrix(block_events(120, 2.0, 20), 120, 2.0), ar_noise(rng, 120, 50)
    for n in 12, 29 + 10 * order, 30 + 10 * order:
        found = fitted(PooledAR, y[:n], x[:n], tr=tr).test(last(x))
        assert found.provisional == (n - 5 < 25 + 10 * order)
        assert found.details["ar_order"] == (1 if n == 12 else order)


@pytest.mark.parametrize(
    ("a", "n", "share"),
    [
        (0.0, 45, 0.4),
        (0.5, 45, 0.4 * (80 / 135) ** 6),
        (0.5, 65, 0.8 * (120 / 135) ** 6),
        (0.5, 80, 0.8),
    ],
)
def test_early_evidence_counts_less_in_coloured_noise(rng, a, n, share):
    x, y = matrix(block_events(n, 2.0, 20), n, 2.0), ar_noise(rng, n, 20000, a)
    found = fitted(PooledAR, y, x, tr=2.0).test(last(x))
    untempered = log_e_value(replace(found, _tempering=1.0))
    np.testing.assert_allclose(log_e_value(found), share * untempered, rtol=1e-5)


def test_units_do_not_matter(rng):
    y = 50 + ar_noise(rng, 150, 300, 0.3)
    expected = fitted(PooledAR, y, X).test(last(X)).z
    for scale in 1e-30, 1e30:
        found = fitted(PooledAR, scale * y, X / scale**0.5).test(scale * last(X)).z
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_looking_at_every_frame_keeps_the_level(rng):
    assert share_ever_declared(PooledAR, NOISES["AR(1) + white"](rng, 150, 30_000, 2.0), X) <= 0.001


def test_at_a_fast_tr_real_noise_defeats_order_1_but_not_this(real_data):
    rates = {AR: [], PooledAR: []}
    for seed, run in enumerate(real_runs(real_data)["HCP"][1]):
        for events in made_up_events("blocks", 20, 1200, run.tr, seed):
            x = matrix(events, 1200, run.tr)
            for kind, make in (AR, AR), (PooledAR, partial(PooledAR, tr=run.tr)):
                rates[kind].append(times_nominal(fitted(make, run.series, x).test(last(x))))
    assert np.mean(rates[PooledAR]) < 1.3
    assert np.mean(rates[AR]) > 2.5


@pytest.mark.parametrize("options", [{"tr": 0}, {"order": 9}, {"forgetting": 0.1}])
def test_bad_arguments(options):
    with pytest.raises(InputError):
        PooledAR(5, 2, **options)
