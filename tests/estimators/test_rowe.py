from itertools import islice

import numpy as np
import pytest
from scipy import integrate, stats

from nipype_rtstats.estimators import OLS, Complex, Magnitude
from nipype_rtstats.inference import phase_density, rician_density
from nipype_rtstats.inference.resampling import (
    false_discovery_cutoff,
    family_wise_cutoff,
    pass_band,
    shuffled_maps,
)
from tests import naive
from tests.experiments import block_events, fitted, last, matrix, times_nominal

X = matrix(block_events(269, 1.0, 32.0), 269, 1.0, hrf="square:0", drift_order=1)


def complex_frames(rng, magnitude, n_voxels):
    noise = rng.standard_normal((len(magnitude), n_voxels, 2)).view(complex)[..., 0]
    return magnitude[:, None] * np.exp(1j * np.linspace(-np.pi, np.pi, n_voxels)) + noise


@pytest.mark.parametrize(
    ("c", "gamma"),
    [
        ([[0, 0, 0, 1]], 0.0),
        ([[0, 1, -2, 0], [0, 0, 1, 1]], 0.0),
        ([[0, 0, 2, 0]], 1.5),
        ([[0, 1, 0, 0], [0, 1, 0, 1]], [0.3, -0.4]),
    ],
)
def test_closed_forms_maximise_the_likelihood_all_round_the_circle(rng, c, gamma):
    x = np.column_stack([np.ones(40), 0.5 + rng.standard_normal((40, 3)) @ rng.random((3, 3))])
    y, c = complex_frames(rng, x @ [3, 0.2, 0.5, -0.3], 13), np.array(c, float)
    model = fitted(Complex, y, x, null_value=gamma)
    statistic, betas = model.test(c), model.coefficients(c)
    for voxel in range(13):
        fits = naive.constant_phase(y[:, voxel], x), naive.constant_phase(y[:, voxel], x, c, gamma)
        for prefix, beta, (theta, expected, noise) in zip(("", "null"), betas, fits, strict=True):
            assert np.exp(1j * (statistic.maps[f"{prefix}phase"][voxel] - theta)) == pytest.approx(
                1
            )
            np.testing.assert_allclose(beta[:, voxel], expected, atol=1e-6)
            assert statistic.maps[f"{prefix}noise"][voxel] == pytest.approx(noise)
        chi2 = statistic.maps.get("chi2", statistic.value)[voxel]
        assert chi2 == pytest.approx(80 * np.log(fits[1][2] / fits[0][2]), abs=1e-7)
        if len(c) == 1:
            assert statistic.maps["effect"][voxel] == pytest.approx(c[0] @ fits[0][1], abs=1e-6)
            assert np.sign(statistic.z[voxel]) == np.sign(c[0] @ fits[0][1] - gamma)


def test_magnitude_twin_is_equation_8(rng):
    y = np.abs(complex_frames(rng, X @ [5, 0, 0.3], 9))
    free = (naive.residual(y, X) ** 2).sum(axis=0)
    bound = (naive.residual(y - 0.1 * X[:, 2:], X[:, :2]) ** 2).sum(axis=0)
    statistic = fitted(Magnitude, y, X, null_value=0.1).test(last(X))
    np.testing.assert_allclose(statistic.z**2, 269 * np.log(bound / free))


def test_complex_gains_power_at_low_snr_and_agrees_at_high(rng):
    power = {}
    for snr in 1, 30:
        null, active = (complex_frames(rng, X @ [snr, 0, size], 20_000) for size in (0, 0.35))
        z = {}
        for kind in Complex, Magnitude:
            quiet, z[kind] = (fitted(kind, y, X).test(last(X)).z for y in (null, active))
            assert np.mean(np.abs(quiet) > 2.576) == pytest.approx(0.01, abs=0.003)
            power[snr, kind] = np.mean(np.abs(z[kind]) > np.quantile(np.abs(quiet), 0.99))
    assert np.corrcoef(z[Complex], z[Magnitude])[0, 1] > 0.995
    assert power[30, Complex] == pytest.approx(power[30, Magnitude], abs=0.02)
    assert power[1, Complex] > power[1, Magnitude] + 0.15


@pytest.mark.parametrize("signal", [0.0, 1.5, 80.0])
def test_densities(rng, signal):
    r = np.linspace(0, signal + 12, 200)
    np.testing.assert_allclose(rician_density(r, signal, 2), stats.rice.pdf(r, signal / 2, scale=2))
    draws = np.angle(signal + 2 * rng.standard_normal((50_000, 2)).view(complex))
    for share in 0.1, 0.6, 0.95:
        below = integrate.quad(phase_density, -np.pi, np.quantile(draws, share), (signal, 2))[0]
        assert below == pytest.approx(share, abs=0.01)


def test_the_filter_removes_a_band_and_pays_in_degrees_of_freedom(rng):
    basis = pass_band(np.arange(269), 1.0, [(0.2, 0.35)])
    breathing = 9 * np.sin(2 * np.pi * 70 / 269 * np.arange(269))
    y = rng.standard_normal((269, 50_000))
    spectrum = np.fft.rfft(y[:, 0] + breathing)
    stopped = (np.fft.rfftfreq(269) >= 0.2) & (np.fft.rfftfreq(269) <= 0.35)
    expected = np.fft.irfft(spectrum * ~stopped, 269)
    np.testing.assert_allclose(basis.T @ basis @ (y[:, 0] + breathing), expected, atol=1e-9)
    np.testing.assert_allclose(basis.sum(axis=1), np.sqrt(269 / len(basis)))
    statistic = fitted(OLS, basis @ (y + breathing[:, None]), basis @ X).test(last(X))
    assert statistic.dof == 269 - 3 - 2 * stopped.sum()
    assert stats.kstest(statistic.p, "uniform").pvalue > 0.01
    assert 0.6 < times_nominal(statistic) < 1.5


def test_permutations_agree_with_the_parametric_thresholds(rng):
    y = complex_frames(rng, X @ [5, 0, 0], 300)
    y[:, :60] = complex_frames(rng, X @ [5, 0, 0.6], 60)

    def evidence(frames):
        return np.abs(fitted(Complex, frames, X).test(last(X)).z)

    def nulls(count):
        return islice(shuffled_maps(y, X[:, :2], evidence), count)

    sidak = stats.norm.isf((1 - 0.95 ** (1 / 300)) / 2)
    assert family_wise_cutoff(nulls(499), 0.05) == pytest.approx(sidak, abs=0.12)
    found = evidence(y) >= false_discovery_cutoff(evidence(y), nulls(99), 0.05)
    expected = stats.false_discovery_control(2 * stats.norm.sf(evidence(y))) <= 0.05
    assert expected.sum() > 50
    assert (found != expected).sum() <= 2
