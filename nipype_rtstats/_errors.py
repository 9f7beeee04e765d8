"""The package's one family of exceptions."""

import difflib
from collections.abc import Iterable


class RtstatsError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(RtstatsError, ValueError):
    """A file, option or array cannot be used. The message names the cause and the remedy."""


def listing(names: Iterable[object], most: int = 20) -> str:
    """Quote the valid choices for an error message.

    >>> listing("abc", most=2)
    "'a', 'b' and 1 more"
    """
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return (", ".join(quoted[:most]) or "none") + more


def nearest(typed: str, names: Iterable[str]) -> str:
    """Suggest the name that was probably meant, as a sentence to go on from; or nothing.

    >>> nearest("treshold", ["threads", "threshold"]), nearest("x", ["threads"])
    ("Did you mean 'threshold'? ", '')
    """
    close = difflib.get_close_matches(typed, list(names), 1)
    return f"Did you mean {close[0]!r}? " if close else ""
