import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nipype_rtstats import InputError
from nipype_rtstats.estimators import OLS
from tests import naive
from tests.experiments import block_events, fitted, last, matrix, roche_events


@pytest.mark.parametrize(("baseline", "n"), [(0.0, 150), (1e4, 3000)])
def test_matches_a_direct_fit_after_every_frame(rng, baseline, n):
    x = matrix(block_events(n, 2.0, first=4.0), n, 2.0)
    y = baseline + rng.standard_normal((n, 5)) + x[:, -1:] * np.arange(5)
    model, compared = OLS(5, 5), 0
    for i in range(n):
        model.update(y[i], x[i])
        statistic = model.test(last(x))
        if i < 5:
            assert statistic is None
            continue
        t, effect, variance = naive.ols(y[: i + 1] - baseline, x[: i + 1], last(x))
        np.testing.assert_allclose(statistic.value, t, rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(statistic.maps["effect"], effect, rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(statistic.maps["variance"], variance, rtol=1e-6)
        assert statistic.dof == i - 4
        compared += 1
    assert compared == n - 5


@given(st.integers(0, 2**31), st.integers(1, 40), st.integers(2, 8), st.integers(1, 2))
def test_any_design_matches_a_direct_fit(seed, n_voxels, p, n_rows):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((p + 9, p)) * 10.0 ** rng.integers(-3, 4, p)
    y = 50 + rng.standard_normal((len(x), n_voxels))  # and no constant to absorb the 50
    c = rng.standard_normal((n_rows, p)) * np.abs(x).max(axis=0)
    np.testing.assert_allclose(fitted(OLS, y, x).test(c).value, naive.ols(y, x, c)[0], rtol=1e-7)


def test_a_condition_has_no_map_before_it_occurs(rng):
    events = roche_events()
    x = matrix(events, 100, 3.0)
    model, seen = OLS(3, 15), set()
    for i in range(100):
        model.update(rng.standard_normal(3), x[i])
        for column in range(4, 15):
            occurred = x[: i + 1, column].any()
            statistic = model.test(np.eye(15)[column])
            assert occurred or statistic is None
            assert i < 60 or not occurred or statistic is not None
            seen.add(statistic is None)
    assert seen == {True, False}


def test_collinear_design_keeps_its_estimable_contrasts(rng):
    on = np.arange(40) // 5 % 2
    x = np.column_stack([np.ones(40), on, 1 - on, rng.standard_normal(40)])
    y = rng.standard_normal((40, 4))
    model = fitted(OLS, y, x)
    assert model.test([0, 1, 0, 0]) is None
    for c in [0, 1, -1, 0], [0, 0, 0, 1]:
        assert model.test(c).dof == 37
        np.testing.assert_allclose(model.test(c).value, naive.ols(y, x, c)[0])


def test_dependent_rows_of_a_contrast_count_once(rng):
    x, y = rng.standard_normal((30, 3)), rng.standard_normal((30, 4))
    statistic = fitted(OLS, y, x).test([[1, -1, 0], [0, 1, -1], [1, 0, -1]])
    assert statistic.rank == 2
    np.testing.assert_allclose(statistic.value, naive.ols(y, x, [[1, -1, 0], [0, 1, -1]])[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.update(np.zeros(4), [1, 0]), "3 voxels"),
        (lambda model: model.update(np.zeros(3), [1, np.nan]), "NaN"),
        (lambda model: model.update(np.zeros(3, complex), [1, 0]), "magnitude"),
        (lambda model: model.test([1, 0, 0]), "2 finite weights"),
        (lambda model: model.test([0, 0]), "not zero"),
    ],
)
def test_bad_arrays_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(OLS(3, 2))
