import mpmath
import numpy as np
import pytest
from scipy import special, stats

from nipype_rtstats.estimators import Statistic


@pytest.mark.parametrize("dof", [0.3, 0.6, 1, 2.5, 5.9, 6, 9.9, 10, 30, 145.3, 3000])
def test_t_has_the_tail_of_scipy(dof):
    t = np.geomspace(1e-4, 30, 500) * np.resize([1, -1], 500)
    statistic = Statistic("t", t, dof)
    expected = np.sign(t) * stats.norm.isf(stats.t.sf(np.abs(t), dof))
    np.testing.assert_allclose(statistic.z, expected, atol=1e-6)
    np.testing.assert_allclose(statistic.p, 2 * stats.t.sf(np.abs(t), dof), rtol=2e-5)


@pytest.mark.parametrize("rank", [2, 7, 40])
def test_f_and_chi2_have_the_tails_of_scipy(rng, rank):
    f, dof = np.geomspace(0.05, 25, 300), rng.uniform(2, 500, 300)
    np.testing.assert_allclose(Statistic("F", f, dof, rank).p, stats.f.sf(f, rank, dof), rtol=1e-8)
    chi2 = Statistic("chi2", f * rank, rank=rank)
    np.testing.assert_allclose(chi2.p, stats.chi2.sf(f * rank, rank), rtol=1e-8)


def test_huge_statistics_give_the_right_finite_z():
    def z(tail):
        return -special.ndtri_exp(float(mpmath.log(tail)))

    for size in 80.0, 1e4, 1e12:
        tail = mpmath.betainc(500, 0.5, 0, 1000 / (1000 + size**2), regularized=True) / 2
        found = Statistic("t", np.array([size, -size]), 1000.0).z
        np.testing.assert_allclose(found, [z(tail), -z(tail)], rtol=1e-7)
        tail = mpmath.betainc(500, 3, 0, 1000 / (1000 + 6 * size), regularized=True)
        assert Statistic("F", np.array([size]), 1000.0, 6).z[0] == pytest.approx(z(tail))
        tail = mpmath.gammainc(3, 10 * size, mpmath.inf, regularized=True)
        assert Statistic("chi2", np.array([20 * size]), rank=6).z[0] == pytest.approx(z(tail))


@pytest.mark.parametrize("kind", ["t", "F", "chi2"])
def test_zero_is_no_evidence(kind):
    statistic = Statistic(kind, np.zeros(1), 4.0, 1 if kind == "t" else 3)
    assert np.isfinite(statistic.z[0])
    assert statistic.p[0] == pytest.approx(1)
