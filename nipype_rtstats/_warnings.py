"""Folding warnings that differ only in their volumes."""

import re
from collections.abc import Iterable

_VOLUMES = re.compile(r"\b[Vv]olumes? (\d+)(?: to (\d+))?(?: is| are)?")
_MOST_RANGES = 12


def kind_of(warning: str) -> str:
    """Return what a warning has in common with its like about other volumes."""
    return _VOLUMES.sub("#", warning, count=1)


def fold(warnings: Iterable[str]) -> list[str]:
    """Keep the first warning of each kind, and name the other volumes after it.

    >>> fold(f"Volume {n} is blank." for n in (3, 4, 5, 6, 9))
    ['Volume 3 is blank. So too volumes 4 to 6, 9.']
    """
    kinds: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        kinds.setdefault(kind_of(warning), []).append(warning)
    return [first + _others(rest) for first, *rest in kinds.values()]


def _others(warnings: list[str]) -> str:
    found = filter(None, map(_VOLUMES.search, warnings))
    ranges: list[list[int]] = []
    for first, last in sorted((int(match[1]), int(match[2] or match[1])) for match in found):
        if ranges and first <= ranges[-1][1] + 1:
            ranges[-1][1] = max(last, ranges[-1][1])
        else:
            ranges.append([first, last])
    if not ranges:
        return ""
    count = sum(last - first + 1 for first, last in ranges)
    if len(ranges) > _MOST_RANGES:
        return f" So too {count} more, from volume {ranges[0][0]} to {ranges[-1][1]}."
    words = [str(first) if first == last else f"{first} to {last}" for first, last in ranges]
    return f" So too volume{'s' * (count > 1)} {', '.join(words)}."
