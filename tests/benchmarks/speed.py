"""Measure us and the peers in one run, and rewrite the table of docs/speed.md.

With the names of some groups as arguments, only those are measured, and only printed.
"""

import os
import sys
import warnings
from pathlib import Path

from tests.benchmarks import arrays, processes, streams
from tests.benchmarks.pages import publish, table


def main(wanted):
    warnings.simplefilter("ignore")
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    groups = {"arrays": arrays.rows, "processes": processes.rows, "scaling": streams.scaling_rows}
    if real_data := os.environ.get("RTSTATS_TEST_DATA"):
        groups["streams"] = lambda: streams.rows(Path(real_data).resolve())
    else:
        print("Without RTSTATS_TEST_DATA the real run is skipped, and the docs are left alone.")
    rows = [row for name in wanted or groups for row in groups[name]()]
    if real_data and not wanted:
        publish(
            "speed.md", "speed", table(["Work", "Ours", "Against", "Ratio (range)", "Target"], rows)
        )


if __name__ == "__main__":
    main(sys.argv[1:])
