"""Writing files so that none is ever seen half-written."""

import json
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from nipype_rtstats._errors import RtstatsError
from nipype_rtstats._types import PathLike

_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # seconds


@contextmanager
def atomic_writer(path: PathLike, *, sync: bool = False) -> Iterator[BinaryIO]:
    """Open a hidden file that takes the name `path` once the block ends without an error.

    With `sync`, the bytes reach the disk before the rename, so they survive a power cut too.
    """
    path = Path(path)
    partial = path.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        with partial.open("wb") as handle:
            yield handle
            if sync:
                handle.flush()
                os.fsync(handle.fileno())
        _rename(partial, path)
    except OSError as error:
        raise RtstatsError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Free some space, close what has the file open, or choose another output folder."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _rename(partial: Path, path: Path) -> None:
    """On Windows a viewer or a virus scanner that has the file open forbids this, often briefly."""
    for pause in _PAUSES:
        try:
            partial.replace(path)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    partial.replace(path)


def write_text(path: PathLike, text: str) -> Path:
    """Write UTF-8 text."""
    with atomic_writer(path) as handle:
        handle.write(text.encode(errors="backslashreplace"))
    return Path(path)


def write_json(path: PathLike, content: Any) -> Path:
    """Write strict JSON."""
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    return write_text(path, text + "\n")
