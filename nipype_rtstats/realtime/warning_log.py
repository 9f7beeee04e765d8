"""Gathering a stream's warnings from its source, its threads and its analysis."""

from collections import deque

from nipype_rtstats.results.privacy import Redactor

_MOST_WARNINGS = 500


class WarningLog:
    """Any thread may `warn` and read `all`; the runner's own calls the rest.

    Whatever it gives out has been through `redact`.
    """

    def __init__(self, redact: Redactor) -> None:
        self.redact = redact
        self._from_threads: deque[str] = deque(maxlen=_MOST_WARNINGS)
        self._from_source: list[str] = []
        self._saved: list[str] = []
        self._told: dict[str, None] = {}
        self._n_heard = self._n_told = 0

    def warn(self, text: str) -> None:
        """Add a warning."""
        self._from_threads.append(text)

    def listen_to(self, warnings: list[str]) -> None:
        """Follow the list that a source appends to."""
        self._from_source = warnings

    def save_in(self, warnings: list[str]) -> None:
        """Follow the list that the analysis appends to and stores, and add the others to it."""
        self._saved = warnings

    def look_again(self) -> None:
        """Note that the analysis has taken back some of its warnings."""
        self._n_told = 0

    def all(self) -> tuple[str, ...]:
        """Return every warning so far, once."""
        texts = [*self._saved, *self._from_source, *self._from_threads.copy()]
        told = self._told
        return tuple(dict.fromkeys(text if text in told else self.redact(text) for text in texts))

    def take_new(self) -> tuple[str, ...]:
        """Save the source's and the threads' warnings; return all that are new since last time."""
        heard = self._from_source[self._n_heard :]
        self._n_heard += len(heard)
        heard += [self._from_threads.popleft() for _ in range(len(self._from_threads))]
        for warning in map(self.redact, heard):
            if len(self._saved) < _MOST_WARNINGS and warning not in self._saved:
                self._saved.append(warning)
        self._saved[self._n_told :] = latest = list(map(self.redact, self._saved[self._n_told :]))
        self._n_told = len(self._saved)
        new = dict.fromkeys(text for text in latest if text not in self._told)
        self._told |= new
        return tuple(new)
