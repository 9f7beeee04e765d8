from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nipype_rtstats._errors import InputError
from nipype_rtstats.realtime.afni.parser import MAX_HEADER_BYTES, StreamParser
from tests.realtime.afni.streams import (
    DATA,
    MARKER,
    VOLUME_BYTES,
    WHOLE,
    header,
    images,
    parse,
    same,
)

DIMON = (
    b"ACQUISITION_TYPE 3D+timing\nZORDER seq\nTPATTERN explicit 0.000 1.200 0.400 1.600 0.800\n"
    b"TR 2.000000\nECHO_TIMES 30\nXYFOV 12.000000 12.000000 20.000000\nXYMATRIX 6 4 5\n"
    b"DATUM short\nXYZAXES R-L A-P I-S\nXYZFIRST 10.000000R 20.000000A 30.000000I\n"
    b"BYTEORDER LSB_FIRST\nOBLIQUE_XFORM 2.000000 0.000000 0.000000 -10.000000 0.000000 2.400000 "
    b"-2.400000 -20.000000 0.000000 1.800000 3.200000 -30.000000 0.000000 0.000000 0.000000 "
    b"1.000000\nDRIVE_AFNI OPEN_WINDOW axialimage\nPREFIX Jane_Doe\nNOTE Doe\fTR 9\n\0"
)
RTFEEDME = (
    b"ACQUISITION_TYPE 2D+zt\nTR 1.500000\nXYFOV 12.000000 12.000000 20.000000\nXYMATRIX 6 4 5\n"
    b"DATUM short\nZORDER seq\nXYZAXES A-P S-I L-R\nXYZFIRST -20P 30S -7.5L\nGRAPH_XRANGE 30\n\0"
)


def info_of(*lines):
    return parse(header(*lines))[0].header.info


def test_dimon():
    parser, volumes = parse(DIMON + images() + MARKER.ljust(VOLUME_BYTES, b"\0") + DIMON)
    same(volumes)
    info = parser.header.info
    expected = [[-2, 0, 0, 10], [0, -2.4, 2.4, 20], [0, 1.8, 3.2, -30], [0, 0, 0, 1]]
    np.testing.assert_array_equal(info.grid.affine, expected)
    assert (info.tr, info.slice_times) == (2, (0, 1.2, 0.4, 1.6, 0.8))
    assert not info.warnings
    assert not parser.warnings
    assert "Doe" not in repr(info)


def test_rtfeedme():
    parser, volumes = parse(RTFEEDME + images(dtype="=i2"))
    same(volumes)
    info = parser.header.info
    expected = [[0, 0, 4, 7.5], [-2, 0, 0, 20], [0, -3, 0, 30], [0, 0, 0, 1]]
    np.testing.assert_array_equal(info.grid.affine, expected)
    assert (info.tr, info.slice_times) == (1.5, None)


@pytest.mark.parametrize(
    ("lines", "sizes", "origin"),
    [
        ("", [2, 3, 4], [5, 4.5, -8]),
        ("ZFIRST 10", [2, 3, 4], [5, 4.5, -10]),
        ("XYZFIRST 1 2P 3\nZFIRST 10S", [2, 3, 4], [1, -2, 10]),
        ("ZFIRST 10S\nXYZFIRST 1L 2 3", [2, 3, 4], [-1, 2, -3]),
        ("XYZAXES SI AP Left-to-Right\nXYZFIRST 30 20A 50R", [2, 3, 4], [50, 20, 30]),
        ("XYZOFF 1 1 1", [2, 3, 4], [6, 5.5, -9]),
        ("ZGAP 1\nZDELTA 9", [2, 3, 5], [5, 4.5, -10]),
        ("XYFOV 24 0\nZDELTA 2\nZNUM 3", [4, 6, 2], [10, 9, -2]),
    ],
)
def test_geometry(lines, sizes, origin):
    grid = info_of(lines).grid
    np.testing.assert_array_equal(grid.voxel_size, sizes)
    np.testing.assert_array_equal(grid.affine[:3, 3], origin)


@pytest.mark.parametrize(
    ("lines", "order"),
    [
        ("", [0, 2, 4, 1, 3]),
        ("ACQUISITION_TYPE 2D+z\nZORDER alt", [0, 2, 4, 1, 3]),
        ("ZORDER seq\nLOCK_ZORDER\nZORDER alt", [0, 1, 2, 3, 4]),
        ("ZORDER explicit 5 4 1 2 3", [4, 3, 0, 1, 2]),
        ("ACQUISITION_TYPE 3D\nZORDER alt", [0, 1, 2, 3, 4]),
        ("ACQUISITION_TYPE 3D+timing\nZORDER alt", [0, 1, 2, 3, 4]),
    ],
)
def test_slice_order(lines, order):
    same(parse(header(lines) + images(order=order))[1])


@pytest.mark.parametrize(
    ("lines", "ranks"),
    [
        ("", [0, 3, 1, 4, 2]),
        ("TPATTERN seq-z", [4, 3, 2, 1, 0]),
        ("TPATTERN alt+z2", [2, 0, 3, 1, 4]),
        ("ZORDER seq\nTPATTERN altminus", [2, 4, 1, 3, 0]),
        ("TPATTERN zero", [0] * 5),
    ],
)
def test_slice_times(lines, ranks):
    assert info_of(lines).slice_times == pytest.approx(np.multiply(ranks, 0.4))


@pytest.mark.parametrize(("order", "code"), [("LSB_FIRST", "<"), ("MSB_FIRST", ">")])
@pytest.mark.parametrize(
    ("datum", "dtype"), [("byte", "u1"), ("short", "i2"), ("float", "f4"), ("complex", "c8")]
)
def test_types(datum, dtype, order, code):
    data = (DATA * (1 - 2j) if datum == "complex" else DATA).astype(dtype)
    start = header("ZORDER seq", f"DATUM {datum}", f"BYTEORDER {order}")
    volumes = parse(start + images(data, code + dtype))[1]
    same(volumes, data)
    assert volumes[0].dtype == np.dtype(dtype)


@pytest.mark.parametrize(("kind", "axis"), [("2D+zt", 2), ("3D+t", 3)])
def test_first_channel_is_followed(kind, axis):
    both = np.stack([DATA, -DATA], axis=axis).astype("<i2").tobytes(order="F")
    parser, volumes = parse(header(f"ACQUISITION_TYPE {kind}", "ZORDER seq", "NUM_CHAN 2") + both)
    same(volumes)
    assert "2 channels" in parser.header.info.warnings[0]


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("NOTE Jane\nDoe", "unknown line"),
        ("TPATTERN explicit 0 1", "TPATTERN is ignored"),
        ("TPATTERN explicit 0 400 800 1200 1600", "TPATTERN is ignored"),
        ("OBLIQUE_XFORM -2 0 0 0 0 3 0 0 0 0 4 0 0 0 0 1", "contradicts"),
    ],
)
def test_odd_headers(line, warning):
    (text,) = info_of(line).warnings
    assert warning in text
    assert "Doe" not in text


@pytest.mark.parametrize(
    "line",
    [
        *(f"{name} Doe" for name in ["ACQUISITION_TYPE", "DATUM", "BYTEORDER", "ZORDER", "TR"]),
        "TR -1",
        "TR nan",
        "XYMATRIX 6.5 4 5",
        "XYFOV 0 0 0",
        "XYZAXES R-L L-R I-S",
        "ZFIRST 3R",
        "XYZFIRST 1 2",
        "NUM_CHAN 0",
        "ZORDER explicit 1 1 2 3 4",
        "OBLIQUE_XFORM" + " 0" * 16,
    ],
)
def test_bad_commands_are_named_but_not_quoted(line):
    with pytest.raises(InputError, match=line.split()[0]) as caught:
        info_of(line)
    assert "Doe" not in str(caught.value)


def test_limits():
    with pytest.raises(InputError, match="limits"):
        info_of("XYMATRIX 4096 4096 4096")
    with pytest.raises(InputError, match="longer than"):
        parse(b"NOTE " + b"x" * MAX_HEADER_BYTES)


def test_a_marker_inside_a_volume_is_not_analysed():
    parser, volumes = parse(WHOLE + images() + bytes(96) + MARKER + bytes(VOLUME_BYTES))
    same(volumes)
    assert parser.warnings == ["Volume 3 came only in part and is left out."]


def outcome(*chunks):
    parser, volumes, error = StreamParser(), [], None
    try:
        for chunk in chunks:
            parser.feed(chunk)
            volumes.extend(volume.tobytes(order="F") for volume in parser.volumes())
        parser.finish()
    except InputError as caught:
        error = str(caught)
    return volumes, error, parser.warnings


@settings(max_examples=200)
@given(st.sampled_from([DIMON, RTFEEDME]), st.data())
def test_any_split_of_any_damage_gives_the_same(start, data):
    stream = start + images() + MARKER + bytes(50)
    place = st.integers(0, len(stream))
    at, lost = data.draw(place), data.draw(st.integers(0, 9))
    junk = data.draw(st.binary(max_size=9) | st.sampled_from([MARKER, DIMON, b"\0", b"\n"]))
    stream = stream[:at] + junk + stream[at + lost :]
    cuts = [0, *sorted(data.draw(st.lists(place))), len(stream) + 9]
    whole = outcome(stream)
    assert outcome(*(stream[a:b] for a, b in pairwise(cuts))) == whole
    assert outcome(*(bytes([byte]) for byte in stream)) == whole
    intact = max(0, at - len(start)) // VOLUME_BYTES
    assert whole[0][:intact] == outcome(start + images())[0][:intact]


@given(st.sampled_from([DIMON, RTFEEDME]), st.integers(0, 1200))
def test_truncation_keeps_the_complete_volumes(start, length):
    stream = (start + images())[:length]
    volumes, error, warnings = outcome(stream)
    complete, rest = divmod(max(0, len(stream) - len(start)), VOLUME_BYTES)
    assert b"".join(volumes) == images()[: complete * VOLUME_BYTES]
    assert bool(error) == (length < len(start))
    assert bool(warnings) == bool(rest)


NAMES = "TR XYFOV XYMATRIX ZNUM ZDELTA ZGAP ZFIRST XYZFIRST XYZOFF TPATTERN ZORDER NUM_CHAN"
WORDS = st.sampled_from(
    ["0", "1", "3", "-1", "1e37", "1e-300", "inf", "2R", "R", "explicit", "alt"]
) | st.text(max_size=3)


@settings(max_examples=300)
@given(st.lists(st.tuples(st.sampled_from(NAMES.split()), st.lists(WORDS, max_size=4)), max_size=2))
def test_any_arguments_give_a_usable_grid_or_an_input_error(lines):
    try:
        info = info_of(*(" ".join([name, *words]) for name, words in lines))
    except InputError:
        return
    assert np.isfinite(info.grid.affine).all()
    assert np.linalg.det(info.grid.affine) != 0
