"""A table on disk that follows a list in memory."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from nipype_rtstats.io.tables.numeric import format_row, write_table


class GrowingTable:
    """Appends the rows that are new. After a failure, or for another list, it starts afresh."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._rows: Sequence[Mapping[str, object]] = ()
        self._n_written = 0

    def write(self, rows: Sequence[Mapping[str, object]], count: int) -> None:
        """Bring the file up to the first `count` rows."""
        done = self._n_written if rows is self._rows else 0
        self._rows, self._n_written = rows, 0
        if not done:
            write_table(self._path, list(rows[0]), (row.values() for row in rows[:count]))
        else:
            text = "".join(format_row(row.values()) for row in rows[done:count]).encode()
            with self._path.open("ab", buffering=0) as handle:
                end = handle.tell()
                if handle.write(text) != len(text):
                    os.truncate(self._path, end)
                    raise OSError(f"The disk is full under {self._path}")
        self._n_written = count
