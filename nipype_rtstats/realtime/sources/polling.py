"""Finding new and changed files in a tree by polling, as network shares send no events."""

import heapq
import math
import os
import stat
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from nipype_rtstats.io.export.tree import DEEPEST, holds_our_results
from nipype_rtstats.realtime.sources.listing import Listing

_EAGER_FILES = 32  # So many of the latest unfinished files are looked at in every poll...
_RETRIES = 4  # ...and so many of the others, as their turns come.
_LONGEST_RETRY = 1.0
_BATCH = 200
_BUSY_FOLDERS = 4  # Those that changed last are looked at in every poll, with the folders above...
_ROUND_SECONDS = 0.0003  # ...and the others in turn, for so long.


@dataclass
class _Unfinished:
    signature: tuple[int, int]
    changed_at: float
    retry_at: float


class FolderPoller:
    """Offers each file under a folder when it appears, and again until it is `done`.

    Attributes
    ----------
    n_skipped
        The files that `skip_before` has kept from being offered.
    """

    def __init__(self, folder: Path) -> None:
        self.n_skipped = 0
        self._root = Listing(folder, 0)
        self._listings = {folder: self._root}
        self._real_paths = {folder.resolve()}
        self._busy: list[Listing] = [self._root]
        self._round: deque[Listing] = deque()
        self._unfinished: dict[Path, _Unfinished] = {}
        self._retries: list[tuple[float, Path]] = []  # a heap
        self._cutoff = -math.inf

    @property
    def error(self) -> OSError | None:
        """Why the folder could not be listed, if it could not."""
        return self._root.error

    def poll(self) -> Iterator[tuple[Path, float]]:
        """Yield the files worth reading now, newest first, with their modification times."""
        self._cutoff = -math.inf
        if not self._unfinished:
            self._retries.clear()
        again = [*islice(reversed(self._unfinished), _EAGER_FILES), *self._due_for_a_retry()]
        for count, (path, modified) in enumerate(self._look(again), start=1):
            if modified < self._cutoff:
                self.done(path)
                self.n_skipped += 1
                continue
            yield path, modified
            # What arrives now must not queue behind thousands of old files.
            if count % _BATCH == 0:
                yield from self._look([])

    def skip_before(self, modified: float) -> None:
        """Never offer the files left in this poll that were written before a time."""
        self._cutoff = modified

    def done(self, path: Path) -> None:
        """Stop offering a file."""
        self._unfinished.pop(path, None)

    def offer_again(self, path: Path) -> None:
        """Offer a file that was done, since it has been written anew."""
        self._unfinished[path] = _Unfinished((-1, -1), 0.0, 0.0)
        heapq.heappush(self._retries, (0.0, path))

    def close(self) -> None:
        """Stop listening for change events."""
        for listing in self._busy:
            listing.rest()

    def _due_for_a_retry(self) -> Iterator[Path]:
        now, count = time.perf_counter(), 0
        while self._retries and self._retries[0][0] <= now and count < _RETRIES:
            retry_at, path = heapq.heappop(self._retries)
            if (state := self._unfinished.get(path)) and state.retry_at == retry_at:
                count += 1
                yield path

    def _look(self, again: Iterable[Path]) -> list[tuple[Path, float]]:
        """Return the new files, and those of the files to try `again` that are worth reading."""
        changed = [listing for listing in self._next_of_round() if listing.looks_changed()]
        paths = deque(dict.fromkeys(again))
        for listing in dict.fromkeys([*self._busy, *changed]):
            before = listing.modified
            paths += self._new_paths(listing)
            if listing.modified != before and listing not in changed:
                changed.append(listing)
        due, now = [], time.perf_counter()
        while paths:
            path = paths.popleft()
            try:
                status = path.stat()
            except OSError:
                # Gone, or the share is away: the next listing that has it offers it afresh.
                self.done(path)
                self._listings[path.parent].names.discard(path.name)
                continue
            if stat.S_ISDIR(status.st_mode) and (subfolder := self._enter(path)):
                paths += self._new_paths(subfolder)
                changed.append(subfolder)
            elif stat.S_ISREG(status.st_mode) and self._is_worth_reading(path, status, now):
                due.append((path, status.st_mtime))
        if changed:
            self._keep_busy(changed)
        return sorted(due, key=lambda item: item[1], reverse=True)

    def _next_of_round(self) -> Iterator[Listing]:
        deadline = time.perf_counter() + _ROUND_SECONDS
        for _ in range(len(self._round)):
            self._round.rotate()
            yield self._round[0]
            if time.perf_counter() > deadline:
                return

    def _new_paths(self, listing: Listing) -> list[Path]:
        names = listing.new_names()
        if names and listing.depth and holds_our_results(listing.names):
            return []
        return [listing.folder / name for name in names]

    def _enter(self, folder: Path) -> Listing | None:
        """Start following a subfolder, unless it is too deep or a link to one that is followed."""
        if known := self._listings.get(folder):  # it was removed, and has been made again
            known.names.clear()
            return known
        depth = self._listings[folder.parent].depth + 1
        if depth > DEEPEST or (real := folder.resolve()) in self._real_paths:
            return None
        self._real_paths.add(real)
        self._listings[folder] = listing = Listing(folder, depth)
        self._round.append(listing)
        return listing

    def _keep_busy(self, changed: list[Listing]) -> None:
        candidates = dict.fromkeys([*changed, *self._busy])
        latest = heapq.nlargest(_BUSY_FOLDERS, candidates, key=lambda listing: listing.modified)
        if len(changed) <= _BUSY_FOLDERS:  # a copier may give a folder any time
            latest += changed
        above = [self._listings[f] for each in latest for f in each.folder.parents[: each.depth]]
        self._busy = list(dict.fromkeys([self._root, *above, *latest]))
        for listing in candidates.keys() - self._busy:
            listing.rest()

    def _is_worth_reading(self, path: Path, status: os.stat_result, now: float) -> bool:
        signature = status.st_size, status.st_mtime_ns
        state = self._unfinished.setdefault(path, _Unfinished((-1, -1), now, now))
        if signature != state.signature:
            state.signature, state.changed_at = signature, now
        elif now < state.retry_at:  # filling a preallocated file need change neither size nor time
            return False
        state.retry_at = now + min(_LONGEST_RETRY, (now - state.changed_at) / 10)
        heapq.heappush(self._retries, (state.retry_at, path))
        return True
