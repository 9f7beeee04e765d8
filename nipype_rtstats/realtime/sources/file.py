"""A finished run as a source."""

from collections.abc import Iterator, Sequence

from nipype_rtstats._types import PathLike
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.io.run import Frame, Run, RunInfo


class FileSource:
    """A finished run, yielded as fast as it is asked for.

    Use it to rehearse a real-time analysis on a recorded scan.

    Parameters
    ----------
    path : path or sequence of path
        A 4D image, a list of 3D images, or a finished folder.
    series : str, optional
        Which series of a folder to read: a DICOM series' number or description, or the start of
        the images' names.

    Attributes
    ----------
    warnings : list of str
        Always empty. What is odd about the files is in `RunInfo.warnings`.
    """

    def __init__(self, path: PathLike | Sequence[PathLike], *, series: str | None = None) -> None:
        self.warnings: list[str] = []
        self._path, self._series = path, series
        self._run: Run | None = None
        self._stopped = False

    @property
    def prefix(self) -> str:
        """The run's BIDS entities, such as ``sub-1_task-a_``, which start the outputs' names."""
        return info.prefix if (info := self.open()) else ""

    def open(self) -> RunInfo | None:
        """Read the run's headers.

        Returns
        -------
        RunInfo or None
            The grid and the timing. None if the source has been stopped.
        """
        if self._stopped:
            return None
        self._run = self._run or open_run(self._path, self._series)
        return self._run.info

    def frames(self) -> Iterator[Frame]:
        """Yield the volumes in order.

        Yields
        ------
        Frame
            The next volume, on the grid that `open` gave.
        """
        if self.open() is None or self._run is None:
            return
        for frame in self._run.frames():
            if self._stopped:
                return
            yield frame

    def stop(self) -> None:
        """End the run after the current frame."""
        self._stopped = True
