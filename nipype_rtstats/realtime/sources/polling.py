"""Finding new and changed files by polling, since network shares send no change events."""

import math
import stat
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from nipype_rtstats.io.export.files import list_names, may_be_volume
from nipype_rtstats.realtime.sources.name_hints import NameHints

_LISTING_SHARE = 0.05  # Of the time, at most, goes on listing a folder that looks unchanged.
_EAGER_FILES = 32  # So many unfinished files are looked at in every poll.
_LONGEST_RETRY = 1.0
_BATCH = 200
_HINT_WAIT = 0.01  # Events can be held up; a change unexplained for so long gets a listing.
_CROWDED = 500  # Listing more names than this takes long enough to be worth avoiding.


@dataclass
class _Unfinished:
    signature: tuple[int, int]
    changed_at: float
    retry_at: float


class FolderPoller:
    """Offers each file of a folder when it appears, and again until it is `done`."""

    def __init__(self, folder: Path) -> None:
        self.error: OSError | None = None
        self._folder = folder
        self._names: set[str] = set()
        self._unfinished: dict[str, _Unfinished] = {}
        self._folder_modified = 0
        self._list_at = self._cutoff = -math.inf
        self._hints = NameHints(folder)
        self._hints_work = False
        self._changed_at = math.inf

    def poll(self) -> Iterator[tuple[Path, float]]:
        """Yield the files worth reading now, newest first, with their modification times."""
        self._list()
        self._cutoff = -math.inf
        for count, (path, modified) in enumerate(self._due(list(self._unfinished)), start=1):
            if modified < self._cutoff:
                self.done(path)
                continue
            yield path, modified
            # What arrives now must not queue behind thousands of old files.
            if count % _BATCH == 0:
                yield from self._due(self._list())

    def _due(self, names: list[str]) -> list[tuple[Path, float]]:
        now, due = time.perf_counter(), []
        for rank, name in enumerate(reversed(names)):
            state = self._unfinished[name]
            if rank >= _EAGER_FILES and now < state.retry_at:
                continue
            path = self._folder / name
            try:
                status = path.stat()
            except OSError:
                # Gone, or the share is away: the next listing that has it offers it afresh.
                self.done(path)
                self._names.discard(name)
                continue
            signature = status.st_size, status.st_mtime_ns
            if not stat.S_ISREG(status.st_mode):
                self.done(path)
            # Filling a preallocated file need change neither size nor time, so retry anyway.
            elif signature != state.signature or now >= state.retry_at:
                if signature != state.signature:
                    state.signature, state.changed_at = signature, now
                state.retry_at = now + min(_LONGEST_RETRY, (now - state.changed_at) / 10)
                due.append((path, status.st_mtime))
        return sorted(due, key=lambda item: item[1], reverse=True)

    def skip_before(self, modified: float) -> None:
        """Never offer the files left in this poll that were written before a time."""
        self._cutoff = modified

    def done(self, path: Path) -> None:
        """Stop offering a file."""
        self._unfinished.pop(path.name, None)

    def close(self) -> None:
        """Stop listening for change events."""
        self._hints.close()

    def _list(self) -> list[str]:
        """Note the new names in the folder, and return them."""
        now = time.perf_counter()
        try:
            # The folder's time is a cheap hint, but shares cache it and round it.
            modified = self._folder.stat().st_mtime_ns
            # Hinted files go ahead of the next listing, but do not put it off for ever.
            hinting = len(self._names) > _CROWDED and now < self._list_at + _LONGEST_RETRY
            if hinting and (fresh := self._take_hints(now)):
                self._folder_modified, self._changed_at = modified, math.inf
                return fresh
            if modified != self._folder_modified:
                self._changed_at = min(self._changed_at, now)
            if now < min(self._list_at, self._changed_at + _HINT_WAIT * self._hints_work):
                return []
            names = list_names(self._folder)
        except OSError as error:
            self.error = error
            return []
        new, self._names = names - self._names, names
        self._folder_modified, self._changed_at, self.error = modified, math.inf, None
        self._list_at = now + min(_LONGEST_RETRY, (time.perf_counter() - now) / _LISTING_SHARE)
        fresh = self._note(new, now)
        self._hints_work = self._hints_work and not fresh
        return fresh

    def _take_hints(self, now: float) -> list[str]:
        hinted = self._hints.take(self._names)
        self._hints_work = self._hints_work or bool(hinted)
        new = hinted - self._names
        self._names |= new
        return self._note(new, now)

    def _note(self, new: set[str], now: float) -> list[str]:
        fresh = sorted(filter(may_be_volume, new))
        self._hints.follow(fresh)
        self._unfinished.update({name: _Unfinished((-1, -1), now, now) for name in fresh})
        return fresh
