"""Writing files so that none is ever seen half-written."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from nipype_rtstats._errors import RtstatsError
from nipype_rtstats._types import PathLike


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
        partial.replace(path)
    except OSError as error:
        raise RtstatsError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Free some space or choose another output folder."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: PathLike, text: str) -> Path:
    """Write UTF-8 text."""
    with atomic_writer(path) as handle:
        handle.write(text.encode(errors="backslashreplace"))
    return Path(path)


def write_json(path: PathLike, content: Any) -> Path:
    """Write strict JSON."""
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    return write_text(path, text + "\n")
