"""GE's protocol block (0025,101B), and the order of slices that it prescribes."""

import math
import re
import zlib
from dataclasses import dataclass
from functools import lru_cache

_MAX_PROTOCOL_BYTES = 1 << 20
_FIRST_KNOWN_HYPERBAND = (26, 0, 0)
_REORDERED_HYPERBAND = (27, 0, 3)


@dataclass(frozen=True)
class Prescription:
    """What the operator chose.

    Attributes
    ----------
    options
        The imaging options, such as ``FMRI``, ``MPh`` (multiphase) or ``MPhVar`` (variable delays).
    interleaved
        Whether the slices are; None if the protocol does not say.
    delay
        Seconds of rest after each volume.
    bands
        The HyperBand factor.
    """

    options: frozenset[str] = frozenset()
    interleaved: bool | None = None
    delay: float = 0.0
    bands: int = 1


@lru_cache(maxsize=4)
def read_prescription(block: bytes) -> Prescription:
    """Read the gzipped text that follows four bytes of length. A damaged block says nothing."""
    try:
        text = zlib.decompressobj(31).decompress(block[4:], _MAX_PROTOCOL_BYTES).decode("latin-1")
    except zlib.error:
        return Prescription()
    fields = dict(re.findall(r'^(\w+) "([^"\n]*)"', text, re.MULTILINE))
    delay = fields.get("DELACQNOAV") or fields.get("DELACQ", "")
    has_delay = fields.get("DELACQ") != "Minimum" and re.fullmatch(r"\d{1,6}(\.\d*)?", delay)
    bands = re.match(r"\d{1,2}", fields.get("MBACCEL", ""))
    return Prescription(
        options=frozenset(re.findall(r"\w+", fields.get("IOPT", ""))),
        interleaved={"0": False, "1": True}.get(fields.get("SLICEORDER", "")),
        delay=float(delay) if has_delay else 0.0,
        bands=int(bands[0]) if bands else 1,
    )


def slice_fraction(
    index: int, n_slices: int, bands: int, interleaved: bool, software: str
) -> float:
    """When a slice is excited, as a fraction of the stated TR; NaN if that is not known.

    The rules are those that dcm2niix has validated on GE's gradient-echo EPI. `index` counts
    from 0 in the order of prescription, and `software` is ``SoftwareVersions``.

    >>> [slice_fraction(k, 8, 2, True, "DV28.0_R02") for k in range(8)]
    [0.0, 0.75, 0.25, 0.5, 0.0, 0.75, 0.25, 0.5]
    """
    shots, swaps = math.ceil(n_slices / bands), False
    if bands > 1:
        release = _release(software)
        if release < _FIRST_KNOWN_HYPERBAND:
            return math.nan
        # An even count would excite neighbours in succession. Earlier software adds a shot;
        # later software exchanges the last two.
        if shots % 2 == 0 and release < _REORDERED_HYPERBAND:
            shots += 1
        swaps = shots % 2 == 0 and shots > 2
    turn = index % shots
    if interleaved:
        turn = turn // 2 + turn % 2 * ((shots + 1) // 2)
        if swaps and turn >= shots - 2:
            turn = 2 * shots - 3 - turn
    return turn / shots


@lru_cache(maxsize=4)
def _release(software: str) -> tuple[int, ...]:
    """(27, 0, 2) for ``RX27.0_R02``; an early-access release counts as 0."""
    match = re.search(r"(\d\d)\.(\d)_(?:R(\d\d)|[A-Z])", software)
    return tuple(int(part or 0) for part in match.groups()) if match else ()
