import numpy as np
import pytest
from scipy import optimize, stats

from nipype_rtstats import InputError
from nipype_rtstats.design import Design, Event
from nipype_rtstats.design.periodic import find_period
from nipype_rtstats.estimators import Statistic, Subspace, TTest
from nipype_rtstats.inference import correlation_to_t, correlation_to_z, detection_power
from tests import naive
from tests.experiments import block_events, fitted, last, matrix, times_nominal

DELAYS = matrix(block_events(100, 3.0, 30.0), 100, 3.0, hrf="square:0,3,6,9,12", drift_order=1)
RIVALS = [[column] for column in range(2, 7)]


def fourier(dimension=6, n=100, period=30.0):
    return Design.from_period(period, 3.0, dimension=dimension).rows(np.arange(n))


def test_printed_figures(rng):
    y = rng.standard_normal((100, 1))
    t = fitted(TTest, y, DELAYS, alternatives=RIVALS).test(last(DELAYS))
    f = fitted(Subspace, y, fourier()).test(last(fourier(), 6))

    def p(like, value):
        return Statistic(like.kind, np.array([value]), like.dof, like.rank).p[0]

    def critical(like, level):
        return optimize.brentq(lambda value: p(like, value) - level, 1, 9)

    assert critical(t, 2 * 0.001) == pytest.approx(3.18, abs=0.005)
    assert critical(t, 0.001) == pytest.approx(3.39, abs=0.005)
    assert critical(f, 0.001) == pytest.approx(4.14, abs=0.005)
    assert (p(f, 3.26), p(f, 1.92)) == pytest.approx((0.006, 0.086), abs=0.0005)
    assert correlation_to_t(-0.751, t.dof) == pytest.approx(-11.2, abs=0.05)


def test_each_delay_is_tested_without_the_others(rng):
    y = 900 + rng.standard_normal((100, 7)) + DELAYS[:, 4:5]
    model = fitted(TTest, y, DELAYS, alternatives=RIVALS)
    known = fitted(TTest, y, DELAYS, alternatives=RIVALS, noise_sd=2.0)
    for column in range(2, 7):
        statistic, reference = model.test(3 * np.eye(7)[column]), DELAYS[:, column]
        rho, amplitude = naive.partial_correlation(y, reference, DELAYS[:, :2])
        np.testing.assert_allclose(statistic.value, correlation_to_t(rho, 97))
        np.testing.assert_allclose(statistic.maps["effect"], 3 * amplitude)
        np.testing.assert_allclose(statistic.maps["fisher"], np.arctanh(rho))
        length = np.linalg.norm(naive.residual(reference, DELAYS[:, :2]))
        np.testing.assert_allclose(known.test(np.eye(7)[column]).z, amplitude * length / 2)


def test_a_difference_between_conditions_matches_least_squares(rng):
    x, y = rng.standard_normal((30, 5)), rng.standard_normal((30, 4))
    statistic = fitted(TTest, y, x, alternatives=[[1, 3], [2, 4]]).test([0, 2, 0, -1, 0])
    t, effect, _ = naive.ols(y, x[:, [0, 1, 3]], [0, 2, -1])
    np.testing.assert_allclose([statistic.value, statistic.maps["effect"]], [t, effect])


@pytest.mark.parametrize(("dimension", "rank", "n"), [(6, 6, 100), (6, 6, 47), (10, 9, 100)])
def test_f_matches_the_projector_and_uses_the_true_rank(rng, dimension, rank, n):
    x, y = fourier(dimension, n), 900 + rng.standard_normal((n, 7)) + DELAYS[:n, 4:5]
    model = fitted(Subspace, y, x)
    statistic = model.test(last(x, dimension))
    f, true_rank, dof, signal = naive.subspace_f(y, x[:, 2:], x[:, :2])
    assert (statistic.rank, statistic.dof) == (true_rank, dof) == (rank, n - rank - 2)
    np.testing.assert_allclose(statistic.value, f)
    np.testing.assert_allclose(list(model.fitted_signal(last(x, dimension), x)), signal, atol=1e-9)


def test_any_basis_will_do(rng):
    basis = rng.standard_normal((100, 3)) @ rng.standard_normal((3, 5))
    x, y = np.hstack([DELAYS[:, :2], basis]), rng.standard_normal((100, 4))
    statistic = fitted(Subspace, y, x).test(last(x, 5))
    np.testing.assert_allclose(statistic.value, naive.subspace_f(y, basis, x[:, :2])[0])


def test_aic_picks_the_best_dimension_and_biases_p(rng):
    x = fourier(8)
    y = rng.standard_normal((100, 50_000))
    y[:, :50] += x[:, 2:6].sum(axis=1, keepdims=True)
    statistic = fitted(Subspace, y, x, aic=True).test(last(x, 8))
    sizes = np.array([2, 4, 6, 8])
    aic = [100 * np.log((naive.residual(y, x[:, : 2 + m]) ** 2).sum(axis=0)) + 2 * m for m in sizes]
    np.testing.assert_array_equal(statistic.maps["dimension"], sizes[np.argmin(aic, axis=0)])
    assert np.median(statistic.maps["dimension"][:50]) == 4
    four = statistic.rank == 4
    expected = naive.subspace_f(y[:, four], x[:, 2:6], x[:, :2])[0]
    np.testing.assert_allclose(statistic.p[four], stats.f.sf(expected, 4, 94), rtol=1e-6)
    assert times_nominal(statistic, 0.01) > 1.5


def test_p_is_uniform_and_power_is_as_computed(rng):
    noise, signal = rng.standard_normal((100, 40_000)), fourier()[:, 2:3]
    size = 0.4 * np.linalg.norm(naive.residual(signal, DELAYS[:, :2]))
    one = fourier()[:, :3]
    for kind, x, options, dof in (
        (TTest, one, {"noise_sd": 1.0}, np.inf),
        (TTest, one, {}, 97),
        (Subspace, fourier(), {}, 92),
    ):
        rank = x.shape[1] - 2
        null, found = (
            fitted(kind, y, x, **options).test(last(x, rank)) for y in (noise, noise + 0.4 * signal)
        )
        assert stats.kstest(null.p, "uniform").pvalue > 0.01
        expected = detection_power(size, 0.01, dof, rank, two_sided=True)
        assert np.mean(found.p < 0.01) == pytest.approx(expected, abs=0.01)
        if rank == 1:
            one_tailed = np.mean(found.z > stats.norm.isf(0.01))
            assert one_tailed == pytest.approx(detection_power(size, 0.01, dof), abs=0.01)
    rho = fitted(TTest, noise, one).test(last(one)).maps["rho"]
    assert correlation_to_z(rho, 100).std() == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize(
    ("events", "period"),
    [
        ([(10, 5), (30.1, 5), (50, 2)], 20),
        ([(0, 5, "a"), (10, 5, "b"), (20, 5, "a"), (30, 5, "b"), (40, 5, "a")], 20),
        ([(0, 1), (4, 1), (20, 1), (24, 1)], 20),
        ([(0, 5)], None),
        ([(0, 5), (20, 5), (47, 5)], None),
        ([(0, 5, "a"), (20, 5, "b")], None),
    ],
)
def test_period_of_events(events, period):
    assert find_period([Event(*event) for event in events], 2.0) == pytest.approx(period)


@pytest.mark.parametrize("dimension", [5, 12])
def test_dimension_must_fit_the_period(dimension):
    with pytest.raises(InputError, match="even and from 2 to the period"):
        fourier(dimension)
