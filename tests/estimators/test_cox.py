import numpy as np
import pytest
from scipy import stats

from nipype_rtstats.estimators import Correlation
from nipype_rtstats.inference import correlation_threshold, null_dof
from tests import naive
from tests.experiments import ar_noise, block_events, fitted, last, matrix, times_nominal

X = matrix(block_events(100, 2.0), 100, 2.0, hrf="square:4", drift_order=1)


def test_matches_the_projection_formula_after_every_image(rng):
    x = np.insert(X, 2, rng.standard_normal(100), axis=1)  # a trend that arrives with the images
    y, model = 500 + rng.standard_normal((100, 6)) + X[:, -1:], Correlation(6, 4)
    model.update(y[:13], x[:13])
    for n in range(14, 101):
        model.update(y[n - 1], x[n - 1])
        rho, amplitude = naive.partial_correlation(y[:n], x[:n, -1], x[:n, :-1])
        statistic = model.test(last(x))
        np.testing.assert_allclose(statistic.maps["rho"], rho, atol=1e-9)
        np.testing.assert_allclose(statistic.maps["effect"], amplitude, atol=1e-9)


def test_multiple_correlation_is_that_with_the_best_response(rng):
    x = matrix(block_events(100, 2.0), 100, 2.0, hrf="square:2,4,8", drift_order=1)
    y = rng.standard_normal((100, 5)) + x[:, -1:]
    best = naive.subspace_f(y, x[:, 2:], x[:, :2])[3]
    expected = [
        naive.partial_correlation(v, r, x[:, :2])[0] for v, r in zip(y.T, best.T, strict=True)
    ]
    np.testing.assert_allclose(fitted(Correlation, y, x).test(last(x, 3)).maps["rho"], expected)


def test_interval_covers_the_amplitude_and_rho_follows_the_beta_law(rng):
    noise = rng.standard_normal((100, 50_000))
    maps = fitted(Correlation, noise + 0.7 * X[:, -1:], X, confidence=0.9).test(last(X)).maps
    assert np.mean((maps["lower"] < 0.7) & (maps["upper"] > 0.7)) == pytest.approx(0.9, abs=0.005)
    null = fitted(Correlation, noise, X).test(last(X))
    assert stats.kstest(null.p, "uniform").pvalue > 0.01
    passing = np.abs(null.maps["rho"]) > correlation_threshold(0.01, 97)
    np.testing.assert_array_equal(passing, null.p < 0.01)


@pytest.mark.parametrize("p", [0.01, 1e-3, 5e-5])
@pytest.mark.parametrize("dof", [20, 97, 300])
def test_algorithm_2_approximates_the_threshold(p, dof):
    s = np.sqrt(-2 * np.log(p / 2))
    x = s - np.polyval([0.010328, 0.802853, 2.515517], s) / np.polyval(
        [0.001308, 0.189269, 1.432788, 1], s
    )
    t = x + (x**3 + x) / (4 * dof) + (5 * x**5 + 16 * x**3 + 3 * x) / (96 * dof**2)
    assert correlation_threshold(p, dof) == pytest.approx(t / np.hypot(t, np.sqrt(dof)), abs=3e-3)


def test_a_null_run_mends_the_error_rate_in_correlated_noise(rng):
    def run(a, **options):
        return fitted(Correlation, ar_noise(rng, 100, 100_000, a), X, **options).test(last(X))

    assert null_dof(run(0.0).maps["rho"]) == pytest.approx(97, rel=0.02)
    naive_run = run(0.3)
    assert times_nominal(naive_run) > 5
    assert 0.5 < times_nominal(run(0.3, dof=null_dof(naive_run.maps["rho"]))) < 1.5
