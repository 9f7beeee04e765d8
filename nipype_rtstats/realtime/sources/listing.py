"""Finding the new names in one folder, without listing a crowded one for each."""

import math
import time
from pathlib import Path

from nipype_rtstats.io.export.files import list_names, may_be_volume
from nipype_rtstats.realtime.sources.name_hints import NameHints

_LISTING_SHARE = 0.05  # Of the time, at most, goes on listing a folder that looks unchanged.
_LONGEST_WAIT = 1.0
_HINT_WAIT = 0.01  # Events can be held up; a change unexplained for so long gets a listing.
_CROWDED = 500  # Listing more names than this takes long enough to be worth avoiding.


class Listing:
    """The names in a folder, `depth` levels below the export's.

    Attributes
    ----------
    error
        Why the folder could not be listed last time, if it could not.
    modified
        The folder's own time when it was last looked at, in nanoseconds.
    """

    def __init__(self, folder: Path, depth: int) -> None:
        self.folder, self.depth = folder, depth
        self.error: OSError | None = None
        self.names: set[str] = set()
        self.modified = 0
        self._list_at, self._changed_at = -math.inf, math.inf
        self._hints = NameHints(folder)
        self._hints_work = False

    def looks_changed(self) -> bool:
        """Tell from the folder's own time, which is cheap but which shares cache and round."""
        try:
            return self.folder.stat().st_mtime_ns != self.modified
        except OSError:
            return False

    def new_names(self) -> list[str]:
        """Return the names worth a look that have appeared since the last call."""
        now = time.perf_counter()
        try:
            modified = self.folder.stat().st_mtime_ns
            # Hinted files go ahead of the next listing, but do not put it off for ever.
            hinting = len(self.names) > _CROWDED and now < self._list_at + _LONGEST_WAIT
            if hinting and (fresh := self._take_hints()):
                self.modified, self._changed_at = modified, math.inf
                return fresh
            if modified != self.modified:
                self._changed_at = min(self._changed_at, now)
            if now < min(self._list_at, self._changed_at + _HINT_WAIT * self._hints_work):
                return []
            names = list_names(self.folder)
        except OSError as error:
            self.error = error
            return []
        new, self.names = names - self.names, names
        self.modified, self._changed_at, self.error = modified, math.inf, None
        self._list_at = now + min(_LONGEST_WAIT, (time.perf_counter() - now) / _LISTING_SHARE)
        fresh = self._worth_a_look(new)
        self._hints_work = self._hints_work and not fresh
        return fresh

    def rest(self) -> None:
        """Stop listening for change events, until `new_names` is called again."""
        self._hints.close()
        self._hints, self._hints_work = NameHints(self.folder), False

    def _take_hints(self) -> list[str]:
        hinted = self._hints.take(self.names)
        self._hints_work = self._hints_work or bool(hinted)
        new = hinted - self.names
        self.names |= new
        return self._worth_a_look(new)

    def _worth_a_look(self, new: set[str]) -> list[str]:
        fresh = sorted(filter(may_be_volume, new))
        self._hints.follow(fresh)
        return fresh
