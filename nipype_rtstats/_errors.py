"""The package's one family of exceptions."""

import difflib
from collections.abc import Iterable


class RtstatsError(Exception):
    """Base of every error that the package raises on purpose.

    Catch it to tell a refusal, whose message is written for the user, from a bug.
    """


class InputError(RtstatsError, ValueError):
    """A file, option or array cannot be used. The message names the cause and the remedy.

    It is a `ValueError` too.

    Examples
    --------
    >>> from nipype_rtstats.design import Design
    >>> try:
    ...     Design.from_events([(10, 20, "tap")], tr=0)
    ... except InputError as error:
    ...     print(error)
    The TR must be a positive number of seconds, not 0.
    """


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
