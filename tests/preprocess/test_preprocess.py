import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from nipype_rtstats.preprocess.mask import automatic_mask
from nipype_rtstats.preprocess.smoothing import FWHM_PER_SIGMA, Smoother


@given(st.tuples(*[st.integers(1, 40)] * 3), st.floats(0.5, 20))
def test_smoothing_matches_scipy(shape, fwhm):
    volume, size = np.random.default_rng(0).random(shape), np.array([2.0, 3.0, 4.5])
    found = Smoother(shape, size, fwhm, threads=2)(volume.ravel(order="F"))
    expected = ndimage.gaussian_filter(volume, fwhm / FWHM_PER_SIGMA / size)
    np.testing.assert_allclose(found, expected.ravel(order="F"), atol=1e-12)


def test_mask_is_the_head_with_its_holes_and_without_specks(rng):
    head = np.zeros((20, 20, 12), bool)
    head[4:16, 3:17, 2:10] = True
    volume = np.abs(rng.normal(1000 * head, 20))
    volume[10, 10, 5], volume[0, 0, 0] = 30, 5000
    np.testing.assert_array_equal(automatic_mask(volume), head)
    np.testing.assert_array_equal(automatic_mask(volume[:, :, 5:6]), head[:, :, 5:6])


def test_mask_keeps_everything_where_there_is_no_background(rng):
    assert automatic_mask(rng.normal(100, 5, (9, 9, 9))).all()
    assert automatic_mask(rng.normal(0, 1, (9, 9, 9))).all()
