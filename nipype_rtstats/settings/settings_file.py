"""Settings files: TOML with the names of the options."""

import tomllib
from pathlib import Path
from typing import Any

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import PathLike
from nipype_rtstats.io.text import read_text
from nipype_rtstats.settings.analysis import Settings
from nipype_rtstats.settings.region_specs import counted_from
from nipype_rtstats.settings.stream import StreamSettings

CONFIG_VERSION = 1


def read_config(path: PathLike, kind: type[Settings]) -> dict[str, Any]:
    """Return the options in a file that `kind` takes, with paths counted from the file's folder.

    Options of a stream are passed over for a fit, so that one file serves both.
    """
    checked = checked_options(read_toml(path, CONFIG_VERSION), path)
    return {name: value for name, value in checked.items() if name in kind.declared()}


def read_toml(path: PathLike, version: int) -> dict[str, Any]:
    """Return a file's keys, with underscores, unless it is of another format version."""
    try:
        content = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in quotes, and paths in single quotes."
        ) from error
    given = with_underscores(content)
    if (stated := given.pop("format_version", version)) != version:
        raise InputError(f"{path} has format-version {stated!r}. Upgrade nipype-rtstats.")
    return given


def with_underscores(table: dict[str, Any]) -> dict[str, Any]:
    """Spell a table's keys as Python does."""
    return {name.replace("-", "_"): value for name, value in table.items()}


def checked_options(given: dict[str, Any], path: PathLike) -> dict[str, Any]:
    """Check each option of a stream that stands in a file, and count paths from its folder."""
    if isinstance(given.get("no_report"), bool):
        given["report"] = not given.pop("no_report")
    declared = StreamSettings.declared()
    try:
        StreamSettings(**dict.fromkeys(given))
        checked = {name: declared[name].check(name, value) for name, value in given.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from error

    def located(name: str, value: str) -> str:
        if name == "roi":
            return counted_from(Path(path).parent, value)
        keyword = value in declared[name].choices
        return value if keyword else str(Path(path).parent / Path(value).expanduser())

    for name, value in checked.items():
        if declared[name].kind == "file":
            many = declared[name].many
            checked[name] = [located(name, v) for v in value] if many else located(name, value)
    return checked
