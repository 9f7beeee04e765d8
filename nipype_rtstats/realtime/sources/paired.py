"""Two sources as one."""

from collections.abc import Callable, Iterator

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.io.complex_runs import check_partner, pair_frames
from nipype_rtstats.io.run import Frame, RunInfo
from nipype_rtstats.realtime.sources.base import Resumable, Source, prefix_of


class PairedSource:
    """Two sources of one run, such as its magnitude and its phase, joined volume by volume."""

    def __init__(
        self, first: Source, second: Source, join: Callable[[Array, Array], Array]
    ) -> None:
        self.warnings = first.warnings
        self.prefix = prefix_of(first)
        self._first, self._second, self._join = first, second, join
        self._paired = True

    def resume(self, identity: str, volume: int) -> None:
        """Pass over the volumes before `volume`, in those of the two that can."""
        for source in self._first, self._second:
            if isinstance(source, Resumable):
                source.resume(identity, volume)

    def open(self) -> RunInfo | None:
        """Wait for both. A scan that is under way goes on without a partner that does not fit."""
        info = self._first.open()
        partner = info and self._second.open()
        if info is None or partner is None:
            self.warnings += self._second.warnings
            return None
        try:
            check_partner(info, partner)
        except InputError:
            if info.n_volumes:
                raise
            self._paired = False
            self._second.stop()
            self.warnings.append("Not used: the second series, which is on another grid.")
        return info

    def frames(self) -> Iterator[Frame]:
        """Yield the volumes that both have."""
        if not self._paired:
            yield from self._first.frames()
            return
        heard = 0
        for frame in pair_frames(self._first.frames(), self._second.frames(), self._join):
            self.warnings += [f"Second series: {text}" for text in self._second.warnings[heard:]]
            heard = len(self._second.warnings)
            yield frame

    def stop(self) -> None:
        """Stop both."""
        self._first.stop()
        self._second.stop()
