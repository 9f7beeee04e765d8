"""Which files and subfolders of an export are looked at."""

import os
from collections.abc import Collection
from pathlib import Path

from nipype_rtstats.io.export.files import may_be_volume

DEEPEST = 4  # levels below the folder that is given; GE's store has three
_OUR_FILES = ("checkpoint.npz", "summary.json", "session.json")


def holds_our_results(names: Collection[str]) -> bool:
    """Tell an output folder, whose snapshots would pass for numbered volumes."""
    return any(
        name.endswith(_OUR_FILES) or (name.startswith(".") and name.endswith("lock"))
        for name in names
    )


def files_in(folder: Path, deepest: int = DEEPEST) -> dict[Path, float]:
    """Return the files worth opening, with their times. Only `folder` must be readable."""
    found: dict[Path, float] = {}
    seen, pending = {folder.resolve()}, [(folder, 0)]
    while pending:
        current, depth = pending.pop()
        try:
            entries = {entry.name: entry for entry in os.scandir(current)}
        except OSError:
            if depth:
                continue
            raise
        if depth and holds_our_results(entries):
            continue
        for name in sorted(filter(may_be_volume, entries)):
            path = current / name
            if entries[name].is_file():
                found[path] = entries[name].stat().st_mtime
            elif depth < deepest and entries[name].is_dir() and path.resolve() not in seen:
                seen.add(path.resolve())
                pending.append((path, depth + 1))
    return found
