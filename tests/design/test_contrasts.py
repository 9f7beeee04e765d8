import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nipype_rtstats import InputError
from nipype_rtstats.design.contrasts import parse_contrast

NAMES = ["a", "b", "a-b", "2", "2back", "go left", "café/thé", "<script>", "no-go"]
TERMS = {name: row[None] for name, row in zip(NAMES, np.eye(len(NAMES)), strict=True)}


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a - b", [{"a": 1, "b": -1}]),
        ("'a-b'", [{"a-b": 1}]),
        ("(a+b)/2-go left", [{"a": 0.5, "b": 0.5, "go left": -1}]),
        ("-2*2back + 2", [{"2back": -2, "2": 1}]),
        ("2*2 + a*2", [{"2": 2, "a": 2}]),
        ("1e-1 * no-go-cafe\u0301/the\u0301", [{"no-go": 0.1, "café/thé": -1}]),
        ("<script>; b", [{"<script>": 1}, {"b": 1}]),
    ],
)
def test_expressions(text, rows):
    expected = [[row.get(name, 0) for name in NAMES] for row in rows]
    np.testing.assert_allclose(parse_contrast(text, TERMS), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a - fcae", "unknown condition 'fcae'. Choose from 'a', 'b'"),
        ("a-b", "both a condition and an expression"),
        ("a * b", "scaled by a number"),
        ("a / 0", "other than zero"),
        ("a - a", "not all zero"),
        ("a + 7", "unknown condition '7'"),
        ("(a", "not closed"),
        ("", "missing"),
        ("(" * 999, "too deeply"),
        ("__import__('os')", "unknown condition"),
    ],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        parse_contrast(text, TERMS)


@given(st.text("ab2 +-*/();.'e", max_size=12))
def test_any_text_gives_weights_or_an_input_error(text):
    try:
        weights = parse_contrast(text, TERMS)
    except InputError:
        return
    assert weights.shape[1] == len(NAMES)
    assert np.isfinite(weights).all()
