"""What a session asks of the place where its runs come from."""

from typing import Protocol

from nipype_rtstats.realtime.sources.base import Source


class Visit(Protocol):
    """The functional runs of one visit to the scanner, one after the other.

    Attributes
    ----------
    warnings
        What belongs to no run, such as an anatomy that was passed over.
    """

    warnings: list[str]

    @property
    def description(self) -> str:
        """The scanner's name for the run that was opened last. It may name the patient."""

    def next_run(self) -> Source:
        """Return at once a source whose `open` waits for the next run, however long.

        What is left of the run before is passed over. Stopping the source ends only that run, or
        that wait; if its `open` has not returned a run, none is lost by that.
        """

    def close(self) -> None:
        """Stop listening."""
