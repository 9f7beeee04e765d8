"""One dashboard for all the runs of a session."""

import secrets
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from nipype_rtstats.realtime.dashboard import payloads
from nipype_rtstats.realtime.dashboard.server import serve
from nipype_rtstats.realtime.dashboard.shown_run import ShownRun, ZMaps
from nipype_rtstats.realtime.dashboard.state import RunState
from nipype_rtstats.settings.stream import StreamSettings

if TYPE_CHECKING:  # the session's package imports this module
    from nipype_rtstats.realtime.session.runs import SessionRun


class SessionBoard:
    """What the dashboard knows of a session. The server's threads call the four functions.

    Parameters
    ----------
    runs
        Returns the runs as they stand, planned ones too.
    warnings
        Returns the session's own warnings.
    repeat, skip
        Have the last run done again next; pass over the awaited run. The operator is shown the
        message of an `InputError`.

    Attributes
    ----------
    wanted
        False if there is no page, so that nothing need be kept for one.
    """

    def __init__(
        self,
        runs: "Callable[[], Sequence[SessionRun]]",
        warnings: Callable[[], Sequence[str]],
        repeat: Callable[[], None],
        skip: Callable[[], None],
    ) -> None:
        self.closing = False
        self.wanted = True
        self.actions = {"repeat": repeat, "skip": skip}
        self._runs, self._warnings = runs, warnings
        self._identity = secrets.token_hex(8)
        self._shown: dict[int, ShownRun] = {}  # replaced, never changed, since pages read it
        self._before_any = ShownRun(RunState(tuple), self._warn)
        self._own_warnings: dict[str, None] = {}
        self._ended = False

    def attach(self, number: int, state: RunState) -> None:
        """Follow a run, before its first frame. Its analysis is let go when `state` ends."""
        if not self.wanted:
            return
        self._put_away()
        shown = ShownRun(state, self._warn)
        state.on_end = shown.put_away
        self._shown = self._shown | {number: shown}

    def show_combined(self, number: int, z_maps: ZMaps) -> None:
        """Offer an attached run's z maps combined with earlier runs', by contrast and on its grid.

        `z_maps` is called at most once a frame, on a server's thread and only while a page shows
        its maps; and a last time when the run ends.
        """
        if self.wanted:
            self._shown[number].combine_with(z_maps)

    def end(self) -> None:
        """Note that no run will follow. The runs can still be looked at."""
        self._put_away()
        self._ended = True

    def answer(self, route: str, number: int) -> bytes | None:
        """Return a result: the session's, that of ``runs/N/...``, or else the current run's."""
        if route == "session":
            return self._describe()
        *of_run, route = route.split("/")
        if of_run:
            shown = self._shown.get(int(of_run[1]))
        else:
            shown = self._shown.get(self._current() or 0, self._before_any)
        if shown is None:
            return None
        shown.view.closing = self.closing
        return shown.answer(route, number)

    def _warn(self, text: str) -> None:
        self._own_warnings = self._own_warnings | {text: None}

    def _put_away(self) -> None:
        for shown in self._shown.values():
            shown.put_away()

    def _current(self) -> int | None:
        """Return the last run that has results: it stays on show while the next is awaited."""
        return max((n for n, shown in self._shown.items() if shown.view.revision), default=None)

    def _describe(self) -> bytes:
        closing, ended, runs = self.closing, self._ended, []
        for run in self._runs():
            shown = self._shown.get(run.number or 0)
            runs.append(
                {
                    "name": run.name,
                    "state": run.state,
                    "number": run.number,
                    "task": run.task,
                    "n_frames": int(run.n_frames),
                    "mean_displacement": payloads.as_number(run.mean_displacement),
                    "low_motion_minutes": payloads.as_number(run.low_motion_minutes),
                    "problem": run.problem,
                    "viewable": bool(shown and shown.view.revision),
                    "combines": bool(shown and shown.combines),
                }
            )
        return payloads.as_json(
            {
                "identity": self._identity,
                "closing": closing,
                "ended": ended or closing,
                "current": self._current(),
                "runs": runs,
                "warnings": [*self._warnings(), *self._own_warnings],
            }
        )


def serve_session(
    board: SessionBoard, settings: StreamSettings, warn: Callable[[str], None]
) -> AbstractContextManager[str | None]:
    """Serve a session's dashboard if the settings ask for it; yield its address, or None."""
    board.wanted = settings.dashboard
    return serve(board, settings, warn, board.actions)
