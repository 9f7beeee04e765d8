"""A finished run in one PAR/REC pair."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats.io.images.pairs import other_half
from nipype_rtstats.io.images.parrec import read_pair
from nipype_rtstats.io.run import Frame, Run, RunInfo
from nipype_rtstats.io.stored import Content, Series, StoredVolume, UnusableFileError


@dataclass(frozen=True, eq=False)
class _PairRun:
    info: RunInfo
    content: Content
    volumes: list[StoredVolume]

    def frames(self) -> Iterator[Frame]:
        for stored in self.volumes:
            yield Frame(stored.number - 1, self.content.decode(stored.places[0].index))


def open_pair_run(path: Path, series: str | None = None) -> Run:
    """Open a whole run in one pair, by either file. `series` picks an echo or an image type."""
    par = path if path.suffix.lower() == ".par" else other_half(path) or path
    try:
        content = read_pair(par)
    except OSError as error:
        raise InputError(f"Cannot read {par}: {error.strerror}. Check the path.") from error
    if content is None:
        raise InputError(f"{par} is not a Philips PAR file. Give an image or an export folder.")
    found = [image for image in content.images if isinstance(image, StoredVolume)]
    if not found[0].shared:
        raise InputError(f"{par} is a single 3D volume. Give the folder that has the run's pairs.")
    chosen = _choose(list(dict.fromkeys(stored.series for stored in found)), series, par)
    volumes = [stored for stored in found if stored.series == chosen and stored.number > 0]
    if not volumes or volumes[-1].number > 3 * len(volumes) + 10:
        raise UnusableFileError(par)
    n_volumes = volumes[-1].number
    missing = f"{n_volumes - len(volumes)} volume(s) lack slices; the run goes on without."
    info = replace(
        volumes[0].info,
        n_volumes=n_volumes,
        name=f"series {chosen.label}",
        warnings=(missing,) if n_volumes > len(volumes) else (),
    )
    return _PairRun(info, content, volumes)


def _choose(found: list[Series], wanted: str | None, path: Path) -> Series:
    if wanted is None:
        return min(found, key=lambda series: series.secondary)
    for series in found:
        if series.label == wanted or (series.phase and wanted.partition(":")[0] == "phase"):
            return series
    labels = listing([series.label for series in found])
    raise InputError(f"{path} has no series {wanted!r}. Choose one of {labels}.")
