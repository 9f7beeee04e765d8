"""One run on a session's dashboard: live at first, and a snapshot once it has ended."""

import json
import threading
from collections.abc import Callable, Mapping

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.realtime.dashboard import payloads
from nipype_rtstats.realtime.dashboard.snapshot import Key, Snapshot
from nipype_rtstats.realtime.dashboard.state import RunState

ZMaps = Callable[[], Mapping[str, Array]]


class ShownRun:
    """A run's own results, and its maps combined with those of earlier runs.

    Attributes
    ----------
    view
        What answers for the run. After `put_away` it holds nothing of the analysis.
    combines
        Whether there may be combined maps.
    """

    def __init__(self, state: RunState, warn: Callable[[str], None]) -> None:
        self.view: RunState | Snapshot = state
        self.combines = False
        self._warn = warn
        self._z_maps: ZMaps | None = None
        self._combined: tuple[int, dict[Key, bytes]] = (0, {})  # at this revision
        self._lock = threading.Lock()

    def combine_with(self, z_maps: ZMaps) -> None:
        """Take the function that gives the combined maps."""
        with self._lock:
            self._z_maps, self._combined, self.combines = z_maps, (0, {}), True
            if isinstance(self.view, Snapshot):
                self._keep_combined(self.view, self._encode_combined(self.view))

    def put_away(self) -> None:
        """Replace the live state by a snapshot of it. A second call does nothing."""
        with self._lock:
            if not isinstance(state := self.view, RunState):
                return
            state.on_end = None
            try:
                combined = self._encode_combined(state)
                maps = [np.frombuffer(content, "<f4") for content in combined.values()]
                snapshot = state.snapshot(int(at) for z in maps for at in (z.argmax(), z.argmin()))
                self._keep_combined(snapshot, combined)
                self.view = snapshot
            except Exception as error:  # the page must never stop a session
                self._warn(f"The dashboard cannot keep an ended run. {type(error).__name__}.")
                self.view, self._z_maps, self._combined = RunState(tuple), None, (0, {})
                self.view.end(None)

    def answer(self, route: str, number: int) -> bytes | None:
        """Return a result, or None if there is none."""
        if route != "combined":
            return self.view.answer(route, number)
        with self._lock:
            view = self.view
            if isinstance(view, Snapshot):
                return view.answer(route, number) or b""
            if self._combined[0] != view.revision:
                self._combined = view.revision, self._encode_combined(view)
            return self._combined[1].get((route, number), b"")

    def _keep_combined(self, snapshot: Snapshot, combined: Mapping[Key, bytes]) -> None:
        self._z_maps, self._combined, self.combines = None, (0, {}), bool(combined)
        snapshot.keep(combined)

    def _encode_combined(self, view: RunState | Snapshot) -> dict[Key, bytes]:
        run, index = view.answer("run", 0), view.answer("index", 0)
        if not (self._z_maps and run and index):
            return {}
        try:
            maps, voxels = self._z_maps(), np.frombuffer(index, "<i4")
            return {
                ("combined", number): payloads.encode_z(maps[name], voxels)
                for number, name in enumerate(json.loads(run)["contrasts"])
                if name in maps
            }
        except Exception as error:  # the run's own maps are still worth showing
            self._warn(f"The dashboard cannot show the combined maps. {type(error).__name__}.")
            return {}
