"""Settings files: TOML with the names of the options."""

import tomllib
from pathlib import Path
from typing import Any

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import PathLike
from nipype_rtstats.io.text import read_text
from nipype_rtstats.settings.analysis import Settings
from nipype_rtstats.settings.stream import StreamSettings

CONFIG_VERSION = 1


def read_config(path: PathLike, kind: type[Settings]) -> dict[str, Any]:
    """Return the options in a file that `kind` takes, with paths counted from the file's folder.

    Options of a stream are passed over for a fit, so that one file serves both.
    """
    try:
        content = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in quotes, and paths in single quotes."
        ) from error
    given = {name.replace("-", "_"): value for name, value in content.items()}
    if (version := given.pop("format_version", CONFIG_VERSION)) != CONFIG_VERSION:
        raise InputError(f"{path} has format-version {version!r}. Upgrade nipype-rtstats.")
    if isinstance(given.get("no_report"), bool):
        given["report"] = not given.pop("no_report")
    declared = StreamSettings.declared()
    try:
        StreamSettings(**dict.fromkeys(given))
        checked = {name: declared[name].check(name, value) for name, value in given.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from error

    def located(name: str, value: str) -> str:
        keyword = value in declared[name].choices
        return value if keyword else str(Path(path).parent / Path(value).expanduser())

    for name, value in checked.items():
        if declared[name].kind == "file":
            many = declared[name].many
            checked[name] = [located(name, v) for v in value] if many else located(name, value)
    return {name: value for name, value in checked.items() if name in kind.declared()}
