"""Learning of new files without listing a crowded folder. Hints may miss files; listings do not."""

import os
import re
from collections import deque
from collections.abc import Container
from contextlib import suppress
from pathlib import Path

from watchdog.events import (
    DirCreatedEvent,
    DirMovedEvent,
    FileCreatedEvent,
    FileMovedEvent,
    FileSystemEvent,
    FileSystemEventHandler,
)
from watchdog.observers import Observer
from watchdog.observers.api import BaseObserver

_REMEMBERED = 4
_NUMBER = re.compile(r"\d+")


class NameHints(FileSystemEventHandler):
    """Names from change events and, as network shares send none, from counting on."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._events: deque[str] = deque(maxlen=10_000)
        self._guesses: deque[set[str]] = deque(maxlen=_REMEMBERED)
        self._observer: BaseObserver | None = None

    def take(self, known: Container[str]) -> set[str]:
        """The names announced since the last call, and guessed ones that are there but new."""
        if self._observer is None:
            self._listen()
        names = {self._events.popleft() for _ in range(len(self._events))}
        guesses = {name for group in self._guesses for name in group if name not in known}
        return names | {name for name in guesses if os.access(self._folder / name, os.F_OK)}

    def follow(self, names: list[str]) -> None:
        """Expect the successors of these new files."""
        self._guesses.extend(map(successors, names[-_REMEMBERED:]))

    def close(self) -> None:
        """Stop listening."""
        if self._observer is not None and self._observer.is_alive():
            self._observer.stop()

    def on_any_event(self, event: FileSystemEvent) -> None:
        """Note a created or renamed file; called in the observer's thread."""
        self._events.append(Path(os.fsdecode(event.dest_path or event.src_path)).name)

    def _listen(self) -> None:
        self._observer = Observer()
        # Without events, as when the system's watches are used up, guesses and listings remain.
        with suppress(OSError):
            kinds: list[type[FileSystemEvent]] = [
                FileCreatedEvent,
                FileMovedEvent,
                DirCreatedEvent,
                DirMovedEvent,
            ]
            self._observer.schedule(self, str(self._folder), event_filter=kinds)
            self._observer.start()


def successors(name: str) -> set[str]:
    """The names with one of the last three numbers, or two neighbouring ones, counted on.

    >>> sorted(successors("s7-099.dcm"))
    ['s7-100.dcm', 's8-099.dcm', 's8-100.dcm']
    """
    numbers = list(_NUMBER.finditer(name))[-3:]
    names = set()
    for start in range(len(numbers)):
        for length in 1, 2:
            guess = name
            for match in reversed(numbers[start : start + length]):
                digits = str(int(match[0]) + 1).zfill(len(match[0]))
                guess = guess[: match.start()] + digits + guess[match.end() :]
            names.add(guess)
    return names
