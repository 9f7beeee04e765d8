import numpy as np
import pytest

from nipype_rtstats.estimators import RKF
from tests import naive
from tests.experiments import ar_noise, fitted, last, null_designs


@pytest.mark.parametrize("n", [25, 80])
@pytest.mark.parametrize("refinements", [1, 3])
@pytest.mark.parametrize("n_rows", [1, 2])
def test_matches_table_1(rng, n, refinements, n_rows):
    x = np.column_stack([np.ones(n), np.linspace(-1, 1, n), ar_noise(rng, n, 2, 0.5)])
    y = ar_noise(rng, n, 20, 0.3) + x[:, -1:]
    statistic = fitted(RKF, y, x, refinements=refinements).test(last(x, n_rows))
    value, a = np.array([naive.rkf(v, x, last(x, n_rows), refinements) for v in y.T]).T
    np.testing.assert_allclose(statistic.value, value, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(statistic.maps["ar1"], a, atol=1e-6)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("x", null_designs().values())
def test_differs_from_nipy_only_by_its_clipping(rng, x):
    from nipy.labs.glm import kalman

    y = ar_noise(rng, len(x), 60, 0.3) + x[:, -1:] * rng.uniform(0, 3, 60)
    beta, spread, noise, _, _ = kalman.ar1(y, x, niter=4)  # nipy counts the OLS pass
    theirs = beta[-1] / np.sqrt(spread[-1, -1] * noise[0])
    ours = fitted(RKF, y, x).test(last(x)).z
    assert np.corrcoef(ours, theirs)[0, 1] > 0.999
    plain = [naive.rkf(v, x, last(x))[0] for v in y.T]
    clipped = [naive.rkf(v, x, last(x), prior=1e7, floor=0)[0] for v in y.T]  # nipy's own prior
    np.testing.assert_allclose(ours, plain, atol=1e-4)
    np.testing.assert_allclose(theirs, clipped, atol=2e-3)
