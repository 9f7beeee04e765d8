"""The package's one family of exceptions."""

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
