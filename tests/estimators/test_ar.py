import numpy as np
import pytest

from nipype_rtstats.estimators import AR
from tests import naive
from tests.experiments import (
    ar_noise,
    fitted,
    last,
    matrix,
    null_designs,
    rest_events,
    rest_frames,
    times_nominal,
)

DESIGNS = null_designs()


@pytest.mark.parametrize("a", [-0.3, 0.0, 0.5])
@pytest.mark.parametrize("n_rows", [1, 3])
def test_matches_dense_reml(rng, a, n_rows):
    x = DESIGNS["events, 100 frames, TR 3"]
    y = 1e4 + ar_noise(rng, 100, 6, a) + 5 * x[:, -1:]
    statistic = fitted(AR, y, x).test(last(x, n_rows))
    value, dof, coefficient = np.array([naive.reml(v - 1e4, x, last(x, n_rows)) for v in y.T]).T
    np.testing.assert_allclose(statistic.maps["ar1"], coefficient, atol=1e-5)
    np.testing.assert_allclose(statistic.value, value, rtol=1e-4)
    np.testing.assert_allclose(statistic.dof, dof, rtol=1e-3)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_beyond_single_precision_do_not_matter(rng, unit):
    x = DESIGNS["events, 100 frames, TR 3"]
    y = np.hstack([ar_noise(rng, 100, 200, a) for a in (-0.95, 0.0, 0.6, 0.99)])
    plain, scaled = (fitted(AR, y * factor, x).test(last(x)) for factor in (1, unit))
    np.testing.assert_allclose(scaled.z, plain.z, atol=1e-5)


@pytest.mark.parametrize("a", [0.0, 0.3, 0.6])
@pytest.mark.parametrize("name", DESIGNS)
def test_false_positives_are_nominal(rng, name, a):
    x, rates = DESIGNS[name], []
    for _ in range(3):
        model = fitted(AR, ar_noise(rng, len(x), 50_000, a), x)
        statistics = [model.test(c) for c in np.eye(x.shape[1])[4:]]
        rates += [times_nominal(statistic) for statistic in statistics]
    assert 0.6 < np.mean(rates) < 1.5
    assert statistics[0].maps["ar1"].mean() == pytest.approx(a, abs=0.025)


@pytest.mark.parametrize("a", [0.0, 0.5])
def test_f_false_positives_are_nominal(rng, a):
    x = DESIGNS["events, 100 frames, TR 3"]
    model = fitted(AR, ar_noise(rng, 100, 100_000, a), x)
    for n_rows in (2, 11):
        assert 0.6 < times_nominal(model.test(last(x, n_rows))) < 1.6


@pytest.mark.parametrize("a", [0.0, 0.5])
def test_gaps_bias_neither_the_coefficient_nor_the_test(rng, a):
    x = DESIGNS["blocks, 150 frames, TR 2"]
    y, model = ar_noise(rng, 150, 100_000, a), AR(100_000, 5)
    for first in range(0, 150, 10):
        model.update(y[first : first + 9], x[first : first + 9])
        model.skip()
    statistic = model.test(last(x))
    assert statistic.maps["ar1"].mean() == pytest.approx(a, abs=0.015)
    assert 0.5 < times_nominal(statistic) < 1.5


def test_false_positives_at_rest(real_data):
    y = rest_frames(real_data)
    designs = [matrix(events, 145, 2.0) for events in rest_events()]
    assert np.mean([times_nominal(fitted(AR, y, x).test(last(x))) for x in designs]) <= 2.0
