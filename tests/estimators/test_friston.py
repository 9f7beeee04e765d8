import numpy as np
import pytest
from scipy import ndimage, stats

from nipype_rtstats import InputError
from nipype_rtstats.estimators import SPMZ
from nipype_rtstats.inference import (
    Threshold,
    effective_dof,
    random_field_threshold,
    spatial_smoothness,
)
from nipype_rtstats.inference.responses import transfer_function
from tests import naive
from tests.experiments import fitted, last, matrix

# The task has been going for a cycle, so that the reference is exactly periodic.
EVENTS = [(onset, 30.0) for onset in range(-90, 180, 60)]
X = matrix(EVENTS, 60, 3.0, hrf="poisson:7.69", drift_order=0)


def smooth_noise(rng, shape, widths):
    return ndimage.gaussian_filter(rng.standard_normal(shape), widths, mode="wrap")


def test_printed_thresholds():
    assert random_field_threshold(2160, (1.46, 1.46), 0.05) == pytest.approx(3.96, abs=0.005)
    assert random_field_threshold(1024, (1.45, 1.45), 0.05) == pytest.approx(3.757, abs=0.0005)


def test_printed_degrees_of_freedom():
    square = np.repeat([-1, 1] * 3, 10)
    reference = np.convolve(square, stats.poisson.pmf(3 * np.arange(60), 7.69))[:60]
    assert effective_dof(reference, 0.92) == pytest.approx(20.7, abs=0.05)
    assert naive.spmz(X[:, -1:], reference, 0.92)[1] == pytest.approx(21, abs=0.5)


def test_response_is_poisson_at_whole_seconds_and_gamma_between():
    seconds = np.arange(40)
    response = matrix([(0, 0)], 40, 1.0, hrf="poisson:5")[:, -1]
    np.testing.assert_allclose(response, stats.poisson.pmf(seconds, 5), atol=1e-9)
    between = matrix([(0, 0)], 40, 0.7, hrf="poisson:5")[:, -1]
    np.testing.assert_allclose(between, stats.gamma.pdf(0.7 * seconds, 5), atol=1e-8)
    free = matrix([(0, 0)], 40, 1.0, hrf="gamma:6,3")[:, -1]
    assert (free @ seconds, free @ (seconds - 6) ** 2) == pytest.approx((6, 3), rel=1e-3)
    # Figure 7: a cycle of 10 s keeps about a fifth of its variance.
    assert transfer_function(response, 1.0, [0.1])[0] == pytest.approx(0.2, abs=0.06)


@pytest.mark.parametrize("voxelwise", [False, True])
def test_matches_all_pairs_of_cycles(rng, voxelwise):
    y = 100 + smooth_noise(rng, (60, 30), (0.9, 0)) + X[:, -1:] ** 3
    statistic = fitted(SPMZ, y, X, period=20, voxelwise=voxelwise).test(last(X))
    r1 = naive.lag_one_between_cycles(y, 20)
    each, pooled = np.sqrt(-0.25 / np.log(r1)), np.sqrt(-0.25 / np.log(1 - stats.gmean(1 - r1)))
    np.testing.assert_allclose(statistic.maps["smoothness"], each)
    assert statistic.details["temporal_smoothness"] == pytest.approx(pooled)
    widths = each if voxelwise else [pooled] * 30
    expected = [naive.spmz(v, X[:, -1], width)[0] for v, width in zip(y.T, widths, strict=True)]
    np.testing.assert_allclose(statistic.z, expected, rtol=1e-4 if voxelwise else 1e-9)


def test_simulation_recovers_both_widths_and_gives_a_standard_normal_z(rng):
    found, z = [], []
    for _ in range(30):
        y = smooth_noise(rng, (60, 32, 32), (0.9, 1.4, 1.4)).reshape(60, -1)
        statistic = fitted(SPMZ, y, X, period=20).test(last(X))
        widths = spatial_smoothness(statistic.z.reshape(32, 32))
        found.append([statistic.details["temporal_smoothness"], *widths])
        z += list(statistic.z)
    np.testing.assert_allclose(np.mean(found, axis=0), [0.9, 1.4, 1.4], rtol=0.04)
    assert (np.mean(z), np.std(z)) == pytest.approx((0, 1), abs=0.06)
    assert stats.kstest(z, "norm").statistic < 0.03


def test_temporal_smoothing_adds_its_width(rng):
    x = matrix([(onset, 30.0) for onset in range(30, 900, 60)], 300, 3.0, drift_order=0)
    model = fitted(
        SPMZ, smooth_noise(rng, (300, 3000), (0.9, 0)), x, period=20, temporal_fwhm=2.355
    )
    statistic = model.test(last(x))
    assert statistic.details["temporal_smoothness"] == pytest.approx(np.hypot(0.9, 1), rel=0.02)
    assert statistic.z.std() == pytest.approx(1, abs=0.05)


def test_a_gap_keeps_the_cycle_in_step(rng):
    y = (
        smooth_noise(rng, (60, 2000), (0.9, 0))
        + 50 * rng.standard_normal((20, 1))[np.arange(60) % 20]
    )
    model = fitted(SPMZ, y[:25], X[:25], period=20)
    assert model.test(last(X)) is None  # fewer than two cycles
    model.skip(3)
    model.update(y[28:], X[28:])
    assert model.smoothness()[0] == pytest.approx(0.9, rel=0.04)
    with pytest.raises(InputError, match="one row"):
        model.test(np.eye(2))


@pytest.mark.parametrize("shape", [(64, 64, 1), (24, 24, 24)])
def test_random_field_threshold_holds_the_family_wise_error(rng, shape):
    fields = smooth_noise(rng, (600, *shape), (0, 2, 2, 2))
    fields /= fields.std()
    cutoffs = np.array([Threshold("rft", 0.05).cutoff(z) for z in fields])
    assert np.median(cutoffs) < Threshold("bonferroni", 0.05).cutoff(fields[0]) - 0.2
    assert 0.015 < np.mean(np.abs(fields).max(axis=(1, 2, 3)) > cutoffs) < 0.065
