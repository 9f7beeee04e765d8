"""Putting a folder's files together into the numbered volumes of one series."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats.io.export import ExportReader, describe, numbered_image
from nipype_rtstats.io.pieces import Piece, Series
from nipype_rtstats.io.run import Frame, RunInfo

_CHANCE_ZEROS = 8  # So many more zero voxels than usual can end a file by chance...
_SETTLE = 0.05  # ...and are believed after so many seconds without a change.
_RECENT = 10.0  # Series that ended this many seconds before the newest are earlier scans.
_LONGEST_GAP = 100  # A lone file further ahead than this is misnamed, not early.


@dataclass
class _Volume:
    piece: Piece
    found_at: float


@dataclass
class _Collection:
    """The files of one series that have been seen, without their voxels."""

    series: Series
    volumes: dict[int, _Volume] = field(default_factory=dict)
    oldest: float = math.inf
    modified: float = -math.inf


class Assembler:
    """Picks a series, orders its volumes, drops duplicates and releases what is complete.

    It reads no clock: callers pass the time, and `math.inf` means that nothing more will come.

    Parameters
    ----------
    folder
        The folder, for messages.
    wanted
        The label or an alias of the series to follow; None to choose.
    missing_timeout
        Seconds to wait for an absent volume; None for two TRs, at least 2 s.
    """

    def __init__(
        self, folder: Path, wanted: str | None = None, missing_timeout: float | None = None
    ) -> None:
        self.warnings: list[str] = []
        self.info: RunInfo | None = None
        self.last_arrival = -math.inf
        self._folder, self._wanted, self._missing_timeout = folder, wanted, missing_timeout
        self._reader = ExportReader()
        self._collections: dict[str, _Collection] = {}
        self._followed: _Collection | None = None
        self._unreadable: dict[Path, str] = {}
        self._latest: Piece | None = None
        self._waiting: dict[int, _Volume] = {}
        self._origin: int | None = None
        self._next = 0
        self._usual_blank = 0
        self._previous_found_at = -math.inf

    def add(self, path: Path, now: float, modified: float = 0.0) -> bool:
        """Take in a file last written at `modified`; return whether to offer it again later."""
        try:
            piece = self._reader.read(path)
        except InputError as error:
            self._unreadable[path] = str(error)
            return True
        self._unreadable.pop(path, None)
        if piece is None:
            return False
        if piece.series.key not in self._collections:
            self._collections[piece.series.key] = _Collection(piece.series)
            if self._followed:
                self._warn_of_others([piece.series])
        collection = self._collections[piece.series.key]
        collection.oldest = min(collection.oldest, modified)
        collection.modified = max(collection.modified, modified)
        if self._followed and collection is not self._followed:
            return False
        if self._origin is not None and piece.number < self._next:
            self._warn_of_late(piece, collection)
            return False
        known = collection.volumes.get(piece.number)
        if known is None or piece.blank < known.piece.blank:
            # Only the newest voxels are kept, so a backlog of any length fits in memory.
            self._latest = piece
            collection.volumes[piece.number] = _Volume(replace(piece, data=None), now)
            if self._followed:
                self._waiting[piece.number] = collection.volumes[piece.number]
                self.last_arrival = now
        elif piece.blank == known.piece.blank and not known.piece.path.exists():
            known.piece = replace(piece, data=None)  # It was read under a temporary name.
        if self._latest and self._latest.path == path:
            self._latest = piece
        return piece.blank > self._usual_blank

    def choose(self, now: float, *, live: bool) -> RunInfo | None:
        """Start following the best series so far, if there is one worth following."""
        collection = self._best(live)
        if collection is None:
            return None
        series, volumes = collection.series, collection.volumes
        first = volumes[min(volumes)]
        waited = now - first.found_at >= self._patience(first.piece.info)
        chosen = self._wanted is not None
        if series.unsupported:
            if not live or chosen or (waited and not series.secondary):
                raise InputError(
                    f"{first.piece.path} (series {series.label}) is {series.unsupported}, which "
                    "cannot be read yet. Export Siemens mosaics, or convert with dcm2niix."
                )
            return None
        # A twin often comes just before its run; it is followed only if it goes on alone.
        if live and series.secondary and not chosen and not (waited and len(volumes) > 2):
            return None
        assert first.piece.info is not None
        # Until a voxel is written, the header before it may be unfinished too.
        if first.piece.blank >= math.prod(first.piece.info.grid.shape) and not waited:
            return None
        self.info = describe(first.piece)
        self._followed, self._waiting = collection, dict(volumes)
        self.last_arrival = max(volume.found_at for volume in volumes.values())
        self._warn_of_others([c.series for c in self._collections.values() if c is not collection])
        return self.info

    def started_at(self) -> float:
        """When the oldest file of the series to follow was written; -inf until it has volume 0."""
        best = self._best(live=True)
        if best is None or best.series.secondary or best.series.unsupported:
            return -math.inf
        return best.oldest if min(best.volumes) <= 1 else -math.inf

    def nothing_found(self) -> InputError:
        """The error for a folder in which `choose` finds no series."""
        if self._collections:
            problem = f"series {self._wanted!r}" if self._wanted else "functional series"
            labels = listing(sorted(c.series.label for c in self._collections.values()))
            return InputError(
                f"{self._folder} has no {problem}. Choose one of the series {labels}."
            )
        cause = next(iter(self._unreadable.values()), "Give the folder that holds the volumes.")
        return InputError(
            f"{self._folder} has no readable DICOM files or numbered 3D images. {cause}"
        )

    def release(self, now: float) -> Iterator[tuple[int, Piece, float]]:
        """Yield each volume that is due: its number from 0, its piece, and when it was found."""
        if not self._waiting or (self._origin is None and not self._find_origin(now)):
            return
        assert self._origin is not None
        while (volume := self._due(now)) is not None:
            piece = volume.piece
            if piece.number > self._next:
                self._warn_of_gap(self._next - self._origin, piece.number - 1 - self._origin)
            if self._excess_blank(volume) > _CHANCE_ZEROS:
                self.warn(f"{piece.path} ends in zeros. It stopped changing, so it is used.")
            self._usual_blank = max(self._usual_blank, piece.blank)
            self._next, self._previous_found_at = piece.number + 1, volume.found_at
            for number in [n for n in self._waiting if n < self._next]:
                self._drop(number, used=number == piece.number)
            yield piece.number - self._origin, piece, volume.found_at

    def load(self, volume: int, piece: Piece, found_at: float) -> Frame:
        """Fetch the voxels of a released volume."""
        fresh = self._latest
        if fresh is None or fresh.path != piece.path:
            fresh = self._reader.read(piece.path)
        same = fresh and (fresh.series.key, fresh.number) == (piece.series.key, piece.number)
        if not same or fresh is None or fresh.data is None or not self._fits(fresh):
            raise InputError(f"{piece.path} changed while the run was read. Export it again.")
        return Frame(volume, fresh.data, found_at)

    def finish(self) -> None:
        """Report the files that never became usable."""
        for number in list(self._waiting):
            self._drop(number, used=False)
        messages = [message for path, message in self._unreadable.items() if path.exists()]
        for message in messages[:5]:
            self.warn(f"Not used: {message}")
        if len(messages) > 5:
            self.warn(f"Not used: {len(messages) - 5} more unreadable files.")

    def _best(self, live: bool) -> _Collection | None:
        wanted = self._wanted
        found = list(self._collections.values())
        if wanted is not None:
            found = [c for c in found if wanted in (c.series.label, *c.series.aliases)]
        if not found:
            return None

        def kind(c: _Collection) -> tuple[bool, ...]:
            return c.series.label == wanted, not c.series.unsupported, not c.series.secondary

        best_kind = max(map(kind, found))
        found = [c for c in found if kind(c) == best_kind]
        if live:
            newest = max(c.modified for c in found)
            found = [c for c in found if c.modified >= newest - _RECENT]
        return max(found, key=lambda c: (len(c.volumes), c.modified))

    def _patience(self, info: RunInfo | None) -> float:
        if self._missing_timeout is not None:
            return self._missing_timeout
        return max(2.0, 2 * ((info and info.tr) or 0.0))

    def _find_origin(self, now: float) -> bool:
        assert self._followed is not None
        series = self._followed.series
        origin = series.first_number
        if origin is None:
            # A file that cannot be read still shows by its name where the count starts.
            named = filter(None, map(numbered_image, self._unreadable))
            lowest = min([*self._waiting, *(n for s, n in named if s.key == series.key)])
            since = min(volume.found_at for volume in self._waiting.values())
            if lowest > 0 and now - since < self._patience(self.info):
                return False
            origin = 1 if lowest == 2 else lowest
            if origin > 1:
                self.warn(
                    f"The files are numbered from {origin}, which is taken as "
                    "volume 0. Check that the onsets count from it."
                )
        self._origin = self._next = origin
        return True

    def _due(self, now: float) -> _Volume | None:
        """The next volume if it is complete, or else a later one if the wait is over."""
        expected = self._waiting.get(self._next)
        if expected and self._complete(expected, now):
            return expected
        later = [v for _, v in sorted(self._waiting.items()) if self._complete(v, now)]
        if not later or (len(later) == 1 and later[0].piece.number - self._next > _LONGEST_GAP):
            return None
        # One early file must not start the clock while the others still come in order.
        since = max(min(volume.found_at for volume in later), self._previous_found_at)
        return later[0] if now - since >= self._patience(self.info) else None

    def _fits(self, piece: Piece) -> bool:
        return bool(piece.info and self.info and piece.info.grid.shape == self.info.grid.shape)

    def _excess_blank(self, volume: _Volume) -> float:
        """Trailing zeros beyond what is usual in the series; NaN if nothing tells yet."""
        blank = volume.piece.blank
        if blank <= self._usual_blank:
            return 0
        if self._previous_found_at > -math.inf or blank <= _CHANCE_ZEROS:
            return blank - self._usual_blank
        others = [v.piece.blank for v in self._waiting.values() if v is not volume]
        if not others or min(others) > blank + _CHANCE_ZEROS:
            return math.nan
        return blank - min(others)

    def _complete(self, volume: _Volume, now: float) -> bool:
        """Tell a masked image, which always ends in zeros, from a file still being filled."""
        assert self.info is not None
        width, height, slices = self.info.grid.shape
        size = width * height * slices
        if not self._fits(volume.piece) or volume.piece.blank >= size:
            return False
        excess, unchanged = self._excess_blank(volume), now - volume.found_at
        if excess <= _CHANCE_ZEROS:
            return excess <= 0 or unchanged >= _SETTLE
        if math.isnan(excess) and len(self._waiting) == 1:
            return now == math.inf
        # Motion correction on the scanner can blank an outer slice, but not much more.
        if excess > min(2 * width * height, size / 10):
            return False
        return unchanged >= self._patience(self.info)

    def _drop(self, number: int, *, used: bool) -> None:
        piece = self._waiting.pop(number).piece
        if not used:
            cause = "is not filled in or is out of sequence"
            if not self._fits(piece):
                cause = "has another size than the first volume"
            self.warn(f"Not used: {piece.path} {cause}.")

    def warn(self, message: str) -> None:
        """Add a warning, once."""
        # Warnings are saved with the results, and scanners name folders after the patient.
        message = message.replace(f"{self._folder}{os.sep}", "")
        if message not in self.warnings:
            self.warnings.append(message)

    def _warn_of_others(self, others: list[Series]) -> None:
        if others and self._followed:
            self.warn(
                f"Following series {self._followed.series.label!r} and ignoring "
                f"{listing(sorted(s.label for s in others))}. The series option chooses another."
            )

    def _warn_of_gap(self, first: int, last: int) -> None:
        which = f"Volume {first} is" if first == last else f"Volumes {first} to {last} are"
        self.warn(f"{which} missing or unreadable; the run goes on without.")

    def _warn_of_late(self, piece: Piece, collection: _Collection) -> None:
        assert self._origin is not None
        if piece.number < self._origin:
            self.warn(
                f"{piece.path} came after a later file was taken as volume 0, so the volumes are "
                f"numbered {self._origin - piece.number} too low. Fit the finished folder again."
            )
        elif piece.number not in collection.volumes:
            self.warn(f"Not used: {piece.path} came too late.")
