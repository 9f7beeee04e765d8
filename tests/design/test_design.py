import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nipype_rtstats import InputError
from nipype_rtstats.design import Design
from tests.experiments import matrix

EVENTS = [(-6.0, 8.0, "a", 1.0), (21.3, 0.5, "a", 2.0), (50.0, 20.0, "a", -1.0)]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("hrf", ["spm", "glover"])
def test_spans_the_regressors_of_nilearn(hrf):
    from nilearn.glm.first_level import make_first_level_design_matrix

    table = pd.DataFrame(EVENTS, columns=["onset", "duration", "trial_type", "modulation"])
    theirs = make_first_level_design_matrix(
        np.arange(60) * 2.0, table, f"{hrf} + derivative + dispersion", None, oversampling=400
    ).to_numpy()
    ours = matrix(EVENTS, 60, 2.0, hrf=f"{hrf}+derivative+dispersion")[:, -3:]
    np.testing.assert_allclose(ours[:, 0], theirs[:, 0], atol=0.005)
    left = theirs[:, :3] - ours @ np.linalg.lstsq(ours, theirs[:, :3])[0]  # they orthogonalise
    assert (np.linalg.norm(left, axis=0) < 0.02 * np.linalg.norm(theirs[:, :3], axis=0)).all()


def test_an_impulse_has_the_area_of_one_second():
    brief = matrix([(3.0, 1e-4, "a", 1e4)], 40, 1.0)
    np.testing.assert_allclose(matrix([(3.0, 0.0, "a")], 40, 1.0), brief, atol=1e-4)


def test_square_wave_and_fir():
    square = matrix([(29.55, 5.91, "a")], 22, 1.97, hrf="square:3.94")[:, -1]
    assert np.flatnonzero(square).tolist() == [17, 18, 19]
    fir = Design.from_events([(3.0, 0.0, "a"), (0.0, 0.0, "b")], 2.0, hrf="fir:3", drift_order=0)
    assert fir.rows(np.arange(9)).argmax(axis=0).tolist() == [0, 2, 3, 4, 0, 1, 2]
    assert fir.rows(np.arange(9))[:, 1:].sum() == 6
    np.testing.assert_array_equal(fir.contrast("a-b"), np.eye(7)[1:4] - np.eye(7)[4:])


events = st.lists(
    st.tuples(st.floats(-40, 150), st.floats(0, 60), st.just("a"), st.floats(-2, 2)), min_size=1
)


@given(events, st.integers(1, 70), st.sampled_from(["spm+derivative", "fir:4", "poisson:6"]))
def test_rows_depend_on_the_past_alone_and_add_up(events, n, hrf):
    whole = matrix(events, 75, 2.0, hrf=hrf)[:, 4:]
    past = [event for event in events[::-1] if event[0] < 2.0 * n] + [(999, 1, "a")]
    np.testing.assert_allclose(matrix(past, n, 2.0, hrf=hrf)[:, 4:], whole[:n], atol=1e-10)
    each = sum(matrix([event], 75, 2.0, hrf=hrf)[:, 4:] for event in events)
    np.testing.assert_allclose(each, whole, atol=1e-10)


def test_cosines_are_the_discrete_cosine_basis():
    from scipy.fft import dct

    design = Design.from_events([], 2.0, drift_order=0, high_pass=128, n_volumes=205, discard=5)
    expected = dct(np.eye(200), axis=0)[:7].T / 2
    np.testing.assert_allclose(design.rows(np.arange(5, 205)), expected, atol=1e-12)
    with pytest.raises(InputError, match="length of the run"):
        Design.from_events([], 2.0, high_pass=128)


def test_a_table_is_used_as_it_is():
    table = {"task": [0, 1, 0], "ones": [1, 1, 1], "drift_1": [0, 1, 2]}
    design = Design.from_table(table)
    assert design.conditions == ("task",)
    np.testing.assert_array_equal(design.rows([2, 1]), [[0, 1, 2], [1, 1, 1]])
    with pytest.raises(InputError, match="3 rows"):
        design.rows([3])


def test_a_condition_may_be_called_constant():
    design = Design.from_events([(0, 1, "constant")], 2.0, drift_order=0)
    assert design.contrast("constant").tolist() == [[0, 1]]


@pytest.mark.parametrize(
    "hrf", ["boxcar", "spm+dispersion", "fir:0", "square:-1", "gamma:5", "fir:x"]
)
def test_unknown_response_lists_the_choices(hrf):
    with pytest.raises(InputError, match="Choose from 'spm'"):
        Design.from_events(EVENTS, 2.0, hrf=hrf)
