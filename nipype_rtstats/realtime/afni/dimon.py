"""What Dimon's habits tell, beyond the protocol. Its file names may name a patient."""

import re

import numpy as np

from nipype_rtstats._types import Array

_FIRST_FILE = re.compile(r"starting with file *: '([^\f\n]{1,4096})'")
_NUMBER = re.compile(r"(\d{1,18})")
_WRAPPED_BELOW = -(2**14)  # Signed MR images, such as phase, stay far above this.


def first_file(note: str) -> str:
    """Return the file at which Dimon's note says that the images start; empty for other senders."""
    match = _FIRST_FILE.search(note)
    return match[1] if match else ""


def is_later_file(first: str, later: str, n_files: int) -> bool:
    """Say whether `later` is the name of the file that comes `n_files` after `first` in a series.

    The last number counts the images. Another may count along, as that of GE's image store does.

    >>> is_later_file("s03_0001.dcm", "s03_0005.dcm", 4)
    True
    >>> is_later_file("s03_0001.dcm", "s04_0005.dcm", 4)
    False
    """
    before, after = _NUMBER.split(first), _NUMBER.split(later)
    if len(before) == 1 or before[::2] != after[::2]:
        return False
    steps = [int(new) - int(old) for old, new in zip(before[1::2], after[1::2], strict=True)]
    return steps[-1] == n_files and set(steps) <= {0, n_files}


def has_wrapped(volume: Array) -> bool:
    """Say whether a volume holds unsigned pixels above 32767, which Dimon sends as signed ones."""
    return volume.dtype == np.int16 and bool(volume.min() < _WRAPPED_BELOW)
