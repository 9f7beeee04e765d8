"""Reading summary.json, the index of a run's results."""

import json
from pathlib import Path
from typing import Any

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import PathLike
from nipype_rtstats.io.text import read_text

SUMMARY_VERSION = 1


def read_summary(path: PathLike) -> dict[str, Any]:
    """Load a summary of any format version so far. File names in it count from its folder."""
    try:
        summary = json.loads(read_text(Path(path)))
        version = summary["format_version"]
    except (json.JSONDecodeError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a summary.json of nipype-rtstats.") from error
    if version != SUMMARY_VERSION:
        raise InputError(f"{path} has format version {version!r}. Upgrade nipype-rtstats.")
    return summary


def result_files(path: PathLike) -> list[Path]:
    """List the files that a summary names, and then the summary itself."""
    summary = read_summary(path)
    entries = [summary, *summary["contrasts"].values()]
    names = [name for entry in entries for name in entry.get("files", {}).values()]
    return [*(Path(path).with_name(name) for name in dict.fromkeys(names)), Path(path)]
