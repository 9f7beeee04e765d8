import numpy as np
import pytest

from nipype_rtstats.estimators import AR, OLS, Windowed
from tests import naive
from tests.experiments import ar_noise, block_events, fitted, last, matrix, times_nominal

LONG = matrix(block_events(5000, 2.0), 5000, 2.0)
X = matrix(block_events(400, 2.0), 400, 2.0, drift_order=1)


@pytest.mark.parametrize("length", [25, 64])
def test_a_window_equals_a_direct_fit_after_5000_frames(rng, length):
    y = 1e4 + rng.standard_normal((5000, 9)) + LONG[:, -1:]
    model = Windowed(lambda: OLS(9, 5), length, polynomial=range(4))
    for i in range(5000):
        model.update(y[i], LONG[i])
        if i in (19, 2000, 4998, 4999):
            part = slice(max(i + 1 - length, 0), i + 1)
            drift = np.vander(np.linspace(-1, 1, len(y[part])), 4)
            t, effect, _ = naive.ols(y[part] - 1e4, np.c_[drift, LONG[part, -1]], last(LONG))
            statistic = model.test(last(LONG))
            np.testing.assert_allclose(
                [statistic.value, statistic.maps["effect"]], [t, effect], atol=1e-6
            )


def test_a_window_keeps_its_gaps(rng):
    y, windowed, direct = ar_noise(rng, 100, 5, 0.4), Windowed(lambda: AR(5, 3), 60), AR(5, 3)
    for model, first in (windowed, 0), (direct, 37):
        model.update(y[first:70], X[first:70])
        model.skip(3)
        model.update(y[73:], X[73:100])
    np.testing.assert_allclose(windowed.test(last(X)).z, direct.test(last(X)).z)


@pytest.mark.parametrize(("forgetting", "n"), [(0.98, 150), (0.85, 400)])
def test_forgetting_matches_weighted_least_squares(rng, forgetting, n):
    y = rng.standard_normal((n, 6)) + X[:n, -1:]
    statistic = fitted(OLS, 500 + y, X[:n], forgetting=forgetting).test(last(X))
    t, dof = naive.weighted(y, X[:n], last(X)[0], forgetting)
    np.testing.assert_allclose(statistic.value, t, rtol=1e-6)
    assert statistic.dof == pytest.approx(dof)


@pytest.mark.parametrize(("kind", "a"), [(OLS, 0.0), (AR, 0.0), (AR, 0.5)])
def test_forgetting_holds_its_error_rate(rng, kind, a):
    model = fitted(kind, ar_noise(rng, 400, 40_000, a), X, forgetting=0.98)
    for n_rows in 1, 2:
        # Conservative: the same heavy frames drive the effect and the estimate of the noise.
        assert 0.3 < times_nominal(model.test(last(X, n_rows)), 0.01) < 1.3
    assert kind is OLS or model.test(last(X)).maps["ar1"].mean() == pytest.approx(a, abs=0.02)


def test_forgetting_follows_a_change_and_drops_a_condition_that_has_ended(rng):
    y = rng.standard_normal((400, 500)) + X[:, -1:] * np.where(np.arange(400) < 200, 3, -1)[:, None]
    effect = fitted(AR, y, X, forgetting=0.96).test(last(X)).maps["effect"]
    assert effect.mean() == pytest.approx(-1, abs=0.05)
    x = np.c_[LONG[:, :2], LONG[:, -1], np.arange(5000) < 30]
    model = fitted(OLS, rng.standard_normal((5000, 300)), x, forgetting=0.85)
    assert model.test([0, 0, 0, 1]) is None
    assert model.test([0, 0, 1, 0]).z.std() == pytest.approx(1, abs=0.15)
