"""What the dashboard keeps of a run that has ended."""

import json
import tempfile
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from nipype_rtstats.realtime.dashboard import payloads

Key = tuple[str, int]


class Snapshot:
    """Answers as the run's `RunState` did at its end, from a nameless temporary file.

    Parameters
    ----------
    status
        The last status, without its rows.
    results
        Encoded results by route and number. ``("rows", 0)`` has a row on each line.
    warnings
        Returns the run's warnings, to which writing its results may still add.
    """

    def __init__(
        self,
        status: dict[str, Any],
        results: Mapping[Key, bytes],
        warnings: Callable[[], Sequence[str]],
    ) -> None:
        self.closing = False
        self.revision: int = status["revision"]
        self._status, self._warnings = status, warnings
        self._places: dict[Key, tuple[int, int]] = {}
        self._lock = threading.Lock()
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (it lives as long as self)
        weakref.finalize(self, self._file.close)
        self.keep(results)

    def keep(self, results: Mapping[Key, bytes]) -> None:
        """Store more results."""
        with self._lock:
            for key, content in results.items():
                start = self._file.seek(0, 2)
                if self._file.write(content) != len(content):
                    raise OSError("The folder for temporary files is full.")
                self._places[key] = start, len(content)

    def answer(self, route: str, number: int) -> bytes | None:
        """Return a result, or None if there is none."""
        if route == "status":
            rows = (self._read("rows", 0) or b"").splitlines()[number : number + payloads.MOST_ROWS]
            now = {"closing": self.closing, "n_warnings": len(self._warnings())}
            return payloads.encode_status(self._status | now, rows)
        if route == "warnings":
            return payloads.as_json(list(self._warnings()))
        if route == "pushed":
            return payloads.as_json(json.loads(self._read(route, 0) or b"[]")[number:])
        if route == "voxel":
            return self._read(route, number) or payloads.as_json({"gone": True})
        return self._read(route, number)

    def _read(self, route: str, number: int) -> bytes | None:
        with self._lock:
            if (route, number) not in self._places:
                return None
            start, length = self._places[route, number]
            self._file.seek(start)
            return self._file.read(length)
