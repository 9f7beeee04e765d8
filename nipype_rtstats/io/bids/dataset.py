"""Finding the runs of a BIDS data set, raw or preprocessed by fMRIPrep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype_rtstats._errors import InputError, listing
from nipype_rtstats.io.bids.names import entity_prefix, parse_name, read_json

_IMAGES = [".nii", ".nii.gz"]
_PARTNERS = {"mag": "phase", "real": "imag"}


@dataclass(frozen=True)
class BidsRun:
    """A run, and those of its companions that exist.

    Attributes
    ----------
    folder
        Where it lies within the data set, such as ``sub-1/func``.
    companions
        ``events``, ``confounds``, ``mask``, ``phase`` and ``imaginary``.
    """

    bold: Path
    folder: Path
    companions: Mapping[str, Path]

    @property
    def prefix(self) -> str:
        """The entities that its results take."""
        return entity_prefix(self.bold)

    @property
    def group(self) -> str:
        """The entities that it shares with the runs that it is combined with."""
        return "".join(f"{e}_" for e in self.prefix.split("_")[:-1] if not e.startswith("run-"))


def _is_derivative(root: Path) -> bool:
    description = root / "dataset_description.json"
    if not description.is_file():
        raise InputError(f"{root} has no dataset_description.json. Give a BIDS data set's root.")
    content = read_json(description)
    return content.get("DatasetType") == "derivative" or "PipelineDescription" in content


def _files(root: Path) -> dict[str, list[tuple[dict[str, str], Path]]]:
    """List a data set's files with their entities, by suffix."""
    from bids import BIDSLayout, BIDSLayoutIndexer  # slow to import

    # Sidecars are read run by run, so that a broken one fails its run alone.
    indexer = BIDSLayoutIndexer(validate=False, index_metadata=False)
    layout = BIDSLayout(root, validate=False, indexer=indexer)
    found: dict[str, list[tuple[dict[str, str], Path]]] = {}
    for name in sorted(layout.get(extension=[*_IMAGES, ".tsv"], return_type="filename")):
        entities, suffix = parse_name(name)
        if Path(name).relative_to(root).parts[0] != "derivatives":
            found.setdefault(suffix, []).append((entities, Path(name)))
    return found


def _closest(
    candidates: Sequence[tuple[dict[str, str], Path]], entities: Mapping[str, str]
) -> Path | None:
    """Return the most specific file whose entities a run has too. run-1 is run-01."""

    def plain(given: Mapping[str, str]) -> set[tuple[str, str]]:
        return {(k, v.lstrip("0") if k == "run" else v) for k, v in given.items()}

    fitting = [(len(own), path) for own, path in candidates if plain(own) <= plain(entities)]
    return max(fitting)[1] if fitting else None


def find_runs(
    root: Path, derivatives: Path | None, filters: Mapping[str, Sequence[str]]
) -> list[BidsRun]:
    """List the runs whose entities pass `filters`, such as ``{"sub": ["1"]}``.

    `root` may itself be derivatives, if the raw data set is two folders up or in sourcedata.
    """
    root = root.resolve()
    source = derivatives.resolve() if derivatives else root
    preprocessed, files = _is_derivative(source) or source != root, _files(source)
    homes = (
        [root]
        if not _is_derivative(root)
        else [root.parent.parent, root / "sourcedata/raw", root / "sourcedata"]
    )
    raw = next((home for home in homes if (home / "dataset_description.json").is_file()), source)
    events = files.get("events", []) + (_files(raw).get("events", []) if raw != source else [])

    images = [
        (entities, path)
        for entities, path in files.get("bold", [])
        if "sub" in entities
        and path.suffix != ".tsv"
        and entities.get("desc") == ("preproc" if preprocessed else None)
    ]
    if not images:
        raise InputError(f"{source} has no {'desc-preproc_' * preprocessed}bold images.")
    for key, wanted in filters.items():
        labels, present = (
            {label.removeprefix(f"{key}-") for label in wanted},
            {e.get(key) for e, _ in images},
        )
        if absent := sorted(labels - present):
            choices = listing(sorted(filter(None, present)))
            raise InputError(f"No run has {key}-{absent[0]}. Choose from {choices}.")
        images = [
            (entities, path)
            for entities, path in images
            if not labels or entities.get(key) in labels
        ]

    runs = []
    for entities, path in images:
        part = entities.get("part", "mag")
        if part not in _PARTNERS:
            continue
        other = entities | {"part": _PARTNERS[part]}
        tables = files.get("timeseries", []) + files.get("regressors", [])
        masks = [
            (e, p)
            for e, p in files.get("mask", [])
            if e.get("space") == entities.get("space") and "task" in e
        ]
        companions: dict[str, Any] = {
            "events": _closest(events, entities),
            "confounds": _closest(tables, entities | {"desc": "confounds"}),
            "mask": _closest(masks, entities | {"desc": "brain"}),
            "phase" if part == "mag" else "imaginary": next(
                (p for e, p in images if e == other), None
            ),
        }
        there = {name: found for name, found in companions.items() if found}
        runs.append(BidsRun(path, path.parent.relative_to(source), there))
    return runs
