"""A program written against any release must keep working."""

from pathlib import Path

import pytest

from tests.release.surface import breaks, parameters, surface

RELEASES = sorted((Path(__file__).parent / "stored").glob("surface-*.txt"))


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_is_lost_and_nothing_new_is_required(release, today):
    assert breaks(set(release.read_text("utf-8").splitlines()), today) == []


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda a, b=1, c=2: 0, False),
        (lambda a=0, b=1: 0, False),
        (lambda a: 0, True),
        (lambda a, b: 0, True),
        (lambda a, b=1, *, c: 0, True),
        (lambda a, c=2, b=1: 0, True),
        (lambda a, *, b=1: 0, True),
    ],
)
def test_the_guard_tells_a_break_from_an_addition(changed, is_break):
    released = {"f", *parameters("f", lambda a, b=1: 0)}
    today = {"f", "g", *parameters("f", changed), *parameters("g", lambda new: 0)}
    assert bool(breaks(released, today)) == is_break
