"""Formats that keep the header in one file and the voxels in another."""

import re
from pathlib import Path

_OTHER_HALVES = {
    ".hdr": (".img", ".img.gz"),
    ".img": (".hdr", ".hdr.gz"),
    ".par": (".rec",),
    ".rec": (".par",),
    ".head": (".brik", ".brik.gz"),
    ".brik": (".head",),
}
_NAME = re.compile(r"(.*)(\.(?:hdr|img|par|rec|head|brik))(?:\.gz)?", re.IGNORECASE | re.DOTALL)


def other_half(path: Path) -> Path | None:
    """The file that belongs with this one, in either case; None if the format has one file.

    If it is not there, the name that it would most likely have.

    >>> other_half(Path("run+orig.HEAD")).name
    'run+orig.BRIK'
    """
    match = _NAME.fullmatch(path.name)
    if not match:
        return None
    lower = _OTHER_HALVES[match[2].lower()]
    upper = tuple(suffix.upper().replace(".GZ", ".gz") for suffix in lower)
    suffixes = upper + lower if match[2].isupper() else lower + upper
    names = [path.with_name(match[1] + suffix) for suffix in suffixes]
    return next((name for name in names if name.is_file()), names[0])
