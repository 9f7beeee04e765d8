from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

from nipype_rtstats.estimators import AR, OLS
from nipype_rtstats.inference import AnytimeTest, confidence_sequence, log_e_value
from tests.experiments import (
    ar_noise,
    block_events,
    fitted,
    last,
    matrix,
    share_ever_declared,
    watch,
)

X = matrix(block_events(200, 2.0, first=4.0), 200, 2.0)


def test_the_e_value_is_a_mixture_of_likelihood_ratios(rng):
    statistic = fitted(OLS, rng.standard_normal((30, 3)) + X[:30, -1:], X[:30]).test(last(X))
    root = 1 / np.sqrt(np.linalg.inv(X[:30].T @ X[:30])[-1, -1])
    for t, found in zip(statistic.value, log_e_value(statistic, 0.7), strict=True):
        sizes = np.linspace(-5, 5, 2001)
        mixture = integrate.trapezoid(
            stats.nct.pdf(t, 25, sizes * root) * stats.norm.pdf(sizes, 0, 0.7), sizes
        )
        assert found == pytest.approx(np.log(mixture / stats.t.pdf(t, 25)), abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "a", "most"),
    [(OLS, 0.0, 0.001), (AR, 0.0, 0.001), (AR, 0.3, 0.0015), (AR, 0.6, 0.0015)],
)
def test_looking_at_every_frame_keeps_the_level(rng, kind, a, most):
    assert share_ever_declared(kind, ar_noise(rng, 200, 100_000, a), X) <= most


@pytest.mark.parametrize("order", [2, 4])
def test_so_does_a_higher_order_from_its_first_map_on(rng, order):
    assert share_ever_declared(partial(AR, order=order), ar_noise(rng, 120, 8000), X[:120]) <= 0.001


@pytest.mark.parametrize("kind", [OLS, AR])
def test_effects_of_one_sigma_are_found(rng, kind):
    assert share_ever_declared(kind, ar_noise(rng, 200, 5000) + X[:, -1:], X) >= 0.95


def test_confidence_sequences_cover_at_every_frame_at_once(rng):
    missed = np.zeros(20_000, bool)

    def look(statistic, frame):
        lower, upper = confidence_sequence(statistic, 0.05)
        missed[:] |= (lower > 0.8) | (upper < 0.8)
        np.testing.assert_array_equal(
            (lower > 0) | (upper < 0), log_e_value(statistic) > np.log(20)
        )

    watch(OLS(20_000, 5), ar_noise(rng, 200, 20_000) + 0.8 * X[:, -1:], X, look)
    assert 0.01 < missed.mean() <= 0.05


def test_corrections(rng):
    y = ar_noise(rng, 200, 4000) + X[:, -1:] * (np.arange(4000) < 800)
    tests = {name: AnytimeTest(4000, 0.05, name) for name in ("bonferroni", "fdr")}
    active = {}

    def look(statistic, frame):
        active.update({name: test.look(statistic, frame) for name, test in tests.items()})
        ranked = np.sort(np.exp(tests["fdr"].log_e))[::-1]
        count = max(np.flatnonzero(ranked * np.arange(1, 4001) >= 4000 / 0.05) + 1, default=0)
        assert active["fdr"].sum() == count

    watch(OLS(4000, 5), y, X, look)
    assert active["bonferroni"][:800].mean() > 0.85
    assert not active["bonferroni"][800:].any()
    assert active["fdr"][800:].sum() <= 0.05 * active["fdr"].sum()
    assert np.median(tests["fdr"].declared[:800]) < np.median(tests["bonferroni"].declared[:800])
