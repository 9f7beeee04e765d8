"""How soon a file is found in an export that keeps other visits."""

import os
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np

from nipype_rtstats.realtime.sources.folder import FolderSource
from tests.benchmarks.timing import rounds, row
from tests.io.synthetic import mosaic

VISITS, SERIES, FILES = 50, 8, 50


def fill_with_old_visits(export):
    for series in range(VISITS * SERIES):
        folder = export / f"p{series // SERIES}" / "e1" / f"s{series}"
        folder.mkdir(parents=True)
        content, then = mosaic(1, series=100 + series), time.time() - 3600 * (1 + series)
        for number in range(FILES):
            (folder / f"i{number}").write_bytes(content)
            os.utime(folder / f"i{number}", (then, then))
        for level in folder, *folder.parents[:2]:
            os.utime(level, (then, then))


def delays(export, count=40):
    """Seconds from writing to having a volume: the first, in new subfolders, and the median."""
    contents, written = [mosaic(number + 1) for number in range(count)], []
    source = FolderSource(export, new_series=True, idle_timeout=10)
    with tempfile.TemporaryDirectory(dir=export) as visit:

        def scan():
            time.sleep(1)
            folder = Path(visit, "e1", "s1")
            folder.mkdir(parents=True)
            for number, content in enumerate(contents):
                (folder / f"i{number}").write_bytes(content)
                written.append(time.perf_counter())
                time.sleep(0.05)

        scanner, frames = threading.Thread(target=scan), source.frames()
        scanner.start()
        found = [time.perf_counter() for _ in zip(contents, frames, strict=False)]
        scanner.join()
        frames.close()
    waits = np.subtract(found, written)
    return waits[0], np.median(waits[1:])


def rows():
    with tempfile.TemporaryDirectory() as crowded, tempfile.TemporaryDirectory() as empty:
        fill_with_old_visits(Path(crowded))
        old, none = rounds(partial(delays, Path(crowded)), partial(delays, Path(empty)), count=5)
    what = "File written to volume read, 20,000 old files in the tree"
    yield row(what, old[:, 1], "none", none[:, 1], "ms", "≤ 1.2")
    yield row(
        "The same, first volume in new subfolders", old[:, 0], "none", none[:, 0], "ms", "≤ 1.2"
    )
