"""Gathering a session's warnings: its own, its source's and its runs'."""

from collections.abc import Callable, Sequence

from nipype_rtstats.results.privacy import Redactor


class WarningList:
    """Any thread may `warn` and read.

    Attributes
    ----------
    of_the_run
        The current run's number, and a function that returns its warnings so far.
    """

    def __init__(self, earlier: Sequence[str], redact: Redactor) -> None:
        self.redact = redact
        self.of_the_run: tuple[int, Callable[[], Sequence[str]]] = 0, tuple
        self._own = list(earlier)
        self._of_the_source: Sequence[str] = ()
        self._of_ended_runs: tuple[str, ...] = ()

    def warn(self, text: str) -> None:
        """Add a warning of the session's own."""
        self._own.append(self.redact(text))

    def listen_to(self, warnings: Sequence[str]) -> None:
        """Follow the list that the source appends to."""
        self._of_the_source = warnings

    def keep_those_of_the_run(self) -> None:
        """Copy the warnings of the run that has ended, and let go of it."""
        self._of_ended_runs, self.of_the_run = self._of_all_runs(), (0, tuple)

    def own(self) -> tuple[str, ...]:
        """Return those that belong to no run, once each."""
        return tuple(dict.fromkeys([*self._own, *map(self.redact, self._of_the_source)]))

    def all(self) -> tuple[str, ...]:
        """Return the session's own, and then the runs'."""
        return (*self.own(), *self._of_all_runs())

    def _of_all_runs(self) -> tuple[str, ...]:
        number, warnings = self.of_the_run
        return (*self._of_ended_runs, *(f"Run {number}: {text}" for text in warnings()))
