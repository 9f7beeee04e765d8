import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nipype_rtstats.estimators import AR
from nipype_rtstats.estimators.running.lags import mirrored_products
from nipype_rtstats.estimators.running.sums import RunningSums
from nipype_rtstats.inference.whiteness import Whiteness
from tests import naive
from tests.experiments import (
    ar_noise,
    block_events,
    fast_noises,
    fitted,
    last,
    matrix,
    times_nominal,
)

FAST = matrix(block_events(600, 0.5), 600, 0.5)


@given(st.lists(st.integers(1, 9), min_size=2, max_size=5), st.integers(1, 4))
def test_lag_sums_match_the_residuals_whatever_the_gaps(lengths, order):
    rng, edges = np.random.default_rng(0), np.cumsum([0, 4, *lengths])
    x, y = rng.standard_normal((edges[-1], 3)), rng.standard_normal((edges[-1], 1))
    sums = RunningSums(1, 3, lambda before: mirrored_products(order, before))
    for part in np.split(np.arange(len(y)), edges[1:-1]):
        sums.update(y[part], x[part])
        sums.skip()
    stretches = np.split(naive.residual(y, x)[:, 0], edges[1:-1])
    for k in range(1, order + 1):
        wide = [np.pad(e, k, "symmetric") for e in stretches]
        expected = sum(w[k:-k] @ (w[: -2 * k] + w[2 * k :]) for w in wide)
        assert sums.field(3 + order + 4 * k)[0] == pytest.approx(expected, abs=1e-9)


def test_higher_order_is_close_to_exact_reml(rng):
    x = matrix(block_events(300, 1.0), 300, 1.0)
    y = ar_noise(rng, 300, 4, 0.4, 0.3) + x[:, -1:]
    maps = fitted(AR, y + 1e4, x, order=2).test(last(x)).maps
    for voxel in range(4):
        a, effect, error = naive.autoregressive_reml(y[:, voxel], x, last(x)[0], 2)
        assert (maps["ar1"][voxel], maps["ar2"][voxel]) == pytest.approx(a, abs=0.015)
        assert maps["effect"][voxel] == pytest.approx(effect, abs=0.1 * error)
        assert np.sqrt(maps["variance"][voxel]) == pytest.approx(error, rel=0.05)


def test_order_four_holds_at_a_fast_tr(rng):
    for name, y in fast_noises(rng, 50_000).items():
        assert times_nominal(fitted(AR, y, FAST).test(last(FAST))) > 5
        model = fitted(AR, y, FAST, order=4)
        statistic = model.test(last(FAST))
        assert 0.5 < times_nominal(statistic) < 2
        if name == "AR(2)":
            means = [statistic.maps[f"ar{lag}"].mean() for lag in range(1, 5)]
            assert means == pytest.approx([0.5, 0.3, 0, 0], abs=0.005)
            assert 0.5 < times_nominal(model.test(last(FAST, 2))) < 2


def test_gaps_leave_the_coefficients_unbiased(rng):
    y, model = ar_noise(rng, 600, 3000, 0.5, 0.3), AR(3000, 5, order=2)
    for first in range(0, 600, 20):
        model.update(y[first : first + 18], FAST[first : first + 18])
        model.skip(2)
    maps = model.test(last(FAST)).maps
    assert (maps["ar1"].mean(), maps["ar2"].mean()) == pytest.approx((0.5, 0.3), abs=0.01)


@pytest.mark.parametrize(
    ("coefficients", "order", "fits"),
    [
        ((), 0, True),
        ((0.5,), 1, True),
        ((0.5, 0.3), 2, True),
        ((0.3,), 0, False),
        ((0.5, 0.3), 1, False),
    ],
)
def test_whiteness_tells_whether_the_order_is_enough(rng, coefficients, order, fits):
    check, y = Whiteness(5000, 5, order, 1), 900 + ar_noise(rng, 600, 5000, *coefficients)
    for part in slice(0, 7), slice(7, 300), slice(310, 600):
        check.update(y[part], FAST[part])
        check.skip()
    failing = np.mean(check.test().p < 0.01)
    assert 0.003 < failing < 0.03 if fits else failing > 0.9
