"""Putting a folder's files together into the numbered volumes of one series."""

import math
from collections.abc import Iterator
from pathlib import Path

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.export.catalogue import Catalogue, Collection, Volume
from nipype_rtstats.io.export.files import ExportReader, describe, numbered_image
from nipype_rtstats.io.export.sequencer import Sequencer
from nipype_rtstats.io.export.stacker import Stacker
from nipype_rtstats.io.export.warning_texts import ExportWarnings, nothing_found, without_path
from nipype_rtstats.io.run import Frame, RunInfo
from nipype_rtstats.io.stored import Slice, StoredVolume

_PHASE_LEAD = 0.5  # A phase image can come so many seconds before its magnitude.


class Assembler:
    """Hands files to their series, follows one of them, and says what was left out.

    It reads no clock: callers pass the time, and `math.inf` means that nothing more will come.

    Parameters
    ----------
    folder
        The folder, for errors.
    wanted
        The series to follow, as `Catalogue` takes it.
    missing_timeout
        Seconds to wait for an absent volume; None for two TRs, at least 2 s.
    """

    def __init__(
        self, folder: Path, wanted: str | None = None, missing_timeout: float | None = None
    ) -> None:
        self._warnings = ExportWarnings()
        self.warnings, self.warn = self._warnings.warnings, self._warnings.warn
        self.info: RunInfo | None = None
        self.last_arrival = -math.inf
        self._folder, self._missing_timeout = folder, missing_timeout
        self._reader, self._catalogue = ExportReader(), Catalogue(wanted)
        self._unreadable: dict[Path, InputError] = {}
        self._followed: Collection | None = None
        self._sequencer: Sequencer | None = None
        self._at_start: set[str] | None = None
        self._skip = 0

    def resume(self, identity: str, volume: int) -> None:
        """Prefer the series with this identity, and release nothing before `volume`."""
        self._catalogue.identity, self._skip = identity, volume

    def pass_over(self) -> None:
        """Follow none of the series seen so far."""
        seen = self._catalogue.collections
        self._catalogue.passed_over = set(seen)
        self._unreadable.clear()
        self._warnings.passed_over([c.series for c in seen.values()])

    def idle_for(self, wall_time: float) -> float:
        """Seconds since the followed series was written, if it was only taken as the latest."""
        followed, named = self._followed, self._catalogue.wanted or self._catalogue.identity
        if followed is None or named or not self._was_there(followed):
            return 0.0
        return wall_time - followed.modified

    def add(self, path: Path, now: float, modified: float = 0.0) -> bool:
        """Take in a file last written at `modified`; return whether to offer it again later."""
        try:
            content = self._reader.read(path)
        except InputError as error:
            self._unreadable[path] = error.with_traceback(None)
            # The exception that it replaced would keep the file's bytes in memory.
            error.__context__ = error.__cause__ = None
            return True
        self._unreadable.pop(path, None)
        images = content.images if content else []
        return any([self._take(image, now, modified) for image in images])  # noqa: C419

    def choose(self, now: float, *, live: bool) -> RunInfo | None:
        """Start following the best series so far, if there is one worth following."""
        if self._at_start is None:
            self._at_start = set(self._catalogue.collections)
        for seen in self._catalogue.candidates():
            self._stack(seen, now)
        collection = self._catalogue.best(live)
        if collection is None or not collection.volumes:
            return None
        first = collection.volumes[min(collection.volumes)]
        waited = now - first.found_at >= self._patience(first.stored.info.tr)
        if live and not self._may_follow(collection, now - first.found_at, waited):
            return None
        # Until a voxel is written, the header before it may be unfinished too.
        if first.stored.blank.sum() >= math.prod(first.stored.info.grid.shape) and not waited:
            return None
        self.info, self._followed = describe(first.stored), collection
        self._sequencer = Sequencer(self.info.grid.shape, self._patience(self.info.tr), self.warn)
        self._sequencer.waiting.update(collection.volumes)
        if collection.series.number is not None:
            self._sequencer.start(1, self._skip)
        self.last_arrival = max(volume.found_at for volume in collection.volumes.values())
        others = [c.series for c in self._catalogue.candidates() if c is not collection]
        self._warnings.ignored(others, collection.series)
        return self.info

    def started_at(self, now: float) -> float:
        """When the oldest file of the series to follow was written; -inf until it has volume 0."""
        best = self._catalogue.best(live=True)
        if best is None or self._catalogue.identity not in ("", best.series.identity):
            return -math.inf
        if best.series.secondary and self._catalogue.wanted is None:
            return -math.inf
        self._stack(best, now)
        return best.oldest if min(best.volumes, default=2) <= 1 else -math.inf

    def nothing_found(self, *, named: bool = True) -> InputError:
        """The error for a folder in which `choose` finds no series; unless `named`, a warning."""
        return nothing_found(self._folder, self._catalogue, self._unreadable.values(), named)

    def release(self, now: float) -> Iterator[tuple[int, StoredVolume, float]]:
        """Yield each volume that is due: its number from 0, its files, and when it was found."""
        if self._followed and self._sequencer:
            self._stack(self._followed, now)
            if self._sequencer.origin is not None or self._find_origin(self._sequencer, now):
                yield from self._sequencer.release(now)

    def load(self, volume: int, stored: StoredVolume, found_at: float) -> Frame:
        """Fetch the voxels of a released volume; raise `InputError` if they cannot be had."""
        return Frame(volume, self._reader.voxels(stored), found_at)

    def load_or_warn(self, volume: int, stored: StoredVolume, found_at: float) -> Frame | None:
        """Fetch the voxels of a released volume, or report it as missing."""
        try:
            return self.load(volume, stored, found_at)
        except InputError as error:
            self.warn(f"Volume {volume} is missing. {without_path(error)}")
            return None

    def finish(self) -> None:
        """Report the files that never became usable."""
        if self._followed and self._sequencer:
            self._sequencer.drop_before(math.inf)
            if stacker := self._followed.stacker:
                for number in stacker.incomplete():
                    if not self._sequencer.has_passed(number):
                        self.warn(f"Not used: volume {number - 1} has too few slices.")
        self._warnings.unusable(e for path, e in self._unreadable.items() if path.exists())

    def _take(self, image: StoredVolume | Slice, now: float, modified: float) -> bool:
        """File an image; return whether it may yet be filled in."""
        collections, series, sequencer = self._catalogue.collections, image.series, self._sequencer
        if series.key not in collections:
            collections[series.key] = Collection(series)
            if self._followed:
                self._warnings.appeared(series, self._followed.series)
        collection = collections[series.key]
        collection.oldest = min(collection.oldest, modified)
        collection.modified = max(collection.modified, modified)
        if self._followed and self._followed is not collection:
            # The followed series' other echoes and parts may share its count of instances.
            if isinstance(image, Slice) and series.uid == self._followed.series.uid:
                collection.stacker = collection.stacker or Stacker()
                collection.stacker.instances.add(image.instance)
            return False
        if isinstance(image, StoredVolume):
            self._note(image, collection, now)
            number: int | None = image.number
            blank = int(image.blank.max())
        else:
            collection.stacker = collection.stacker or Stacker()
            if collection.stacker.add(image, now):
                collection.arrived_at = now
                self.last_arrival = now if sequencer else self.last_arrival
            number, blank = collection.stacker.number(image), image.blank
        if sequencer is None:
            return blank > 0
        return not sequencer.has_passed(number) and blank > sequencer.usual_blank.min()

    def _stack(self, collection: Collection, now: float) -> None:
        if (stacker := collection.stacker) is None:
            return
        patience, parts = self._patience(stacker.first.tr), self._catalogue.parts(collection)
        for stored in stacker.volumes(now, patience, parts):
            self._note(stored, collection, collection.arrived_at)
        if stacker.problem and collection is self._followed:
            self.warn(f"Not used: {without_path(stacker.problem)}")

    def _note(self, stored: StoredVolume, collection: Collection, now: float) -> None:
        known, sequencer = collection.volumes.get(stored.number), self._sequencer
        if sequencer and sequencer.has_passed(stored.number):
            if known is None:
                self._warnings.late(stored.number - (sequencer.origin or 0), self._skip)
            elif stored.info.grid.shape[2] > known.stored.info.grid.shape[2]:
                self.warn("More slices came after their volume. Fit the finished folder again.")
        elif known is None or _is_fuller(stored, known.stored):
            collection.volumes[stored.number] = Volume(stored, now)
            if sequencer:
                sequencer.waiting[stored.number] = collection.volumes[stored.number]
                self.last_arrival = now
        elif not _is_fuller(known.stored, stored) and not all(
            p.exists() for p in known.stored.paths
        ):
            known.stored = stored  # It was read under a temporary name.

    def _may_follow(self, collection: Collection, age: float, waited: bool) -> bool:
        """A twin often comes just before its run; it is followed only if it goes on alone."""
        series, catalogue = collection.series, self._catalogue
        if not series.secondary or catalogue.wanted is not None:
            return True
        if catalogue.identity and catalogue.identity == series.identity:
            return True
        if series.phase:
            was_there = self._was_there(collection)
            # A file that cannot be read yet may be the magnitude.
            return waited or (not self._unreadable and (was_there or age >= _PHASE_LEAD))
        return waited and len(collection.volumes) > 2

    def _was_there(self, collection: Collection) -> bool:
        return collection.series.key in (self._at_start or ())

    def _patience(self, tr: float | None) -> float:
        if self._missing_timeout is not None:
            return self._missing_timeout
        return max(2.0, 2 * (tr or 0.0))

    def _find_origin(self, sequencer: Sequencer, now: float) -> bool:
        """Decide which numbered image is volume 0, if it is time to."""
        assert self._followed is not None
        assert self.info is not None
        # A file that cannot be read still shows by its name where the count starts.
        named, key = filter(None, map(numbered_image, self._unreadable)), self._followed.series.key
        lowest = min([*sequencer.waiting, *(n for series, n in named if series.key == key)])
        since = min(volume.found_at for volume in sequencer.waiting.values())
        if lowest > 0 and now - since < self._patience(self.info.tr):
            return False
        origin = 1 if lowest == 2 else lowest
        if origin > 1:
            self.warn(
                "The files are not numbered from 0 or 1, and the lowest is taken as volume 0. "
                "Check that the onsets count from it."
            )
        sequencer.start(origin, self._skip)
        return True


def _is_fuller(stored: StoredVolume, other: StoredVolume) -> bool:
    slices, other_slices = stored.info.grid.shape[2], other.info.grid.shape[2]
    return (slices, -stored.blank.sum()) > (other_slices, -other.blank.sum())
