import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from nipype_rtstats import InputError
from nipype_rtstats.inference import Threshold


@given(st.integers(0, 2**31), st.integers(1, 400), st.floats(0, 1), st.booleans())
def test_rules_select_what_their_p_values_say(seed, n, share, two_sided):
    rng = np.random.default_rng(seed)
    z = rng.standard_normal(n) + 3 * (rng.random(n) < share) * rng.choice([-1, 1], n)
    p = 2 * stats.norm.sf(np.abs(z)) if two_sided else stats.norm.sf(z)
    adjusted = {"uncorrected": p, "bonferroni": p * n, "fdr": stats.false_discovery_control(p)}
    for kind, values in adjusted.items():
        kept = Threshold(kind, 0.05).apply(z, two_sided=two_sided)
        np.testing.assert_array_equal(kept, np.where(values <= 0.05, z, 0))


@pytest.mark.parametrize(
    ("text", "message"),
    [("fwe:0.05", "Choose from"), ("fdr:5", "between"), ("fdr:x", "KIND:LEVEL")],
)
def test_bad_rules(text, message):
    with pytest.raises(InputError, match=message):
        Threshold.parse(text)
