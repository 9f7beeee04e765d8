"""Noticing that a scan was started again, where its files have nothing but their names."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array

RESTARTED = (
    "The scan was started again: its first files were written anew under the same names. This "
    "run ends here, so that two scans are not mixed. Start the stream again for the new one."
)
_LEAST_PAUSE = 10.0  # seconds from the last file of one scan to the first of the next


@dataclass
class _Witness:
    path: Path
    signature: tuple[int, int] | None
    checksum: int


class RestartWatch:
    """Remembers what the run's first and latest volume held.

    `read` gives the voxels that a file holds now.
    """

    def __init__(self, read: Callable[[Path], Array]) -> None:
        self._read = read
        self._witnesses: list[_Witness] = []

    def remember(self, path: Path, voxels: Array) -> None:
        """Note a volume that is handed on."""
        self._witnesses[1:] = [_Witness(path, _signature(path), _checksum(voxels))]

    def has_restarted(self) -> bool:
        """Tell whether one of those files now holds another image. A new copy is no change."""
        for witness in self._witnesses:
            signature = _signature(witness.path)
            if signature is None or signature == witness.signature:
                continue
            try:
                if _checksum(self._read(witness.path)) != witness.checksum:
                    return True
            except InputError:
                continue  # it is being written
            witness.signature = signature
        return False


def _signature(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _checksum(voxels: Array) -> int:
    return zlib.crc32(voxels.tobytes(order="F"))


def left_over(modified: Mapping[int, float]) -> list[int]:
    """Given when each numbered file was written, list those that a longer, earlier scan left.

    Both scans were written in order, and the earlier one well before the later.
    """
    numbers = sorted(modified)
    times = [modified[number] for number in numbers]
    steps_back = [i for i in range(1, len(times)) if times[i] < times[i - 1]]
    if len(steps_back) != 1 or steps_back[0] < 2 or times[0] - times[-1] < _LEAST_PAUSE:
        return []
    return numbers[steps_back[0] :]
