"""Declaring an option once, for Python, the command line, settings files and Nipype alike.

This module and the settings built on it import nothing heavy, so that ``--help`` is instant.
"""

import math
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from nipype_rtstats._errors import InputError, listing, nearest

Kind = Literal["file", "text", "int", "float", "flag"]
_WORDS = {
    "file": "a path",
    "text": "text",
    "int": "a whole number",
    "float": "a number",
    "flag": "true or false",
}


@dataclass(frozen=True)
class Option:
    """What an option takes.

    Attributes
    ----------
    many
        Whether it can be repeated. Its value is then a tuple.
    choices
        The valid words. For a file or a whole number, words that are taken instead of one.
    least, most
        Inclusive bounds of a number.
    folder
        Whether a folder can stand for the file.
    group
        The heading under which the help and the manual show it.
    feature
        What a method must allow for the option to apply to it; see `methods.base.Feature`.
    methods
        The only methods that it applies to; empty for all. `Settings.declared` fills this in.
    """

    default: Any
    kind: Kind
    help: str
    metavar: str | None = None
    many: bool = False
    choices: tuple[str, ...] = ()
    least: float = -math.inf
    most: float = math.inf
    folder: bool = False
    group: str = "Options"
    feature: str | None = None
    methods: tuple[str, ...] = ()

    def check(self, name: str, value: Any) -> Any:
        """Return the value in its plain form, or say what is wrong with it."""
        if value is None:
            return self.default
        if not self.many:
            return self._check_one(name, value)
        if isinstance(value, Mapping) and self.kind == "text":
            value = [f"{key}={item}" for key, item in value.items()]
        if isinstance(value, str) or not isinstance(value, Iterable):
            value = [value]
        return tuple(self._check_one(name, item) for item in value)

    def _check_one(self, name: str, value: Any) -> Any:
        number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if self.kind == "flag" and isinstance(value, bool):
            return value
        if self.kind == "int" and self.choices and isinstance(value, str):  # typed, as a word is
            if value in self.choices:
                return value
            if value.isdecimal():
                return self._check_one(name, int(value))
        if self.kind == "file" and isinstance(value, str | os.PathLike):
            return os.fspath(value)
        if self.kind == "text" and (isinstance(value, str) or number):
            if self.choices and value not in self.choices:
                raise InputError(
                    f"{flag(name)} is {value!r}. {nearest(str(value), self.choices)}"
                    f"Choose from {listing(self.choices)}."
                )
            return str(value)
        if number and (self.kind == "float" or (self.kind == "int" and value % 1 == 0)):
            if not (self.least <= value <= self.most and math.isfinite(value)):
                upper = f" and at most {self.most:g}" if self.most < math.inf else ""
                raise InputError(
                    f"{flag(name)} is {value:g}. Give a number of at least {self.least:g}{upper}."
                )
            return int(value) if self.kind == "int" else float(value)
        forms = " or ".join([_WORDS[self.kind], *self.choices])
        raise InputError(f"{flag(name)} is {value!r}. Give {forms}.")


def flag(name: str) -> str:
    """Spell an option as the command line does."""
    return "--" + name.replace("_", "-")


def option(default: Any, kind: Kind, help: str, metavar: str | None = None, **rest: Any) -> Any:
    """Declare an attribute of an `Options` class."""
    return Option(default, kind, help, metavar, **rest)


def by_group(options: Mapping[str, Option]) -> dict[str, dict[str, Option]]:
    """Sort options under their headings, which come in the order of their first options."""
    groups: dict[str, dict[str, Option]] = {}
    for name, declared in options.items():
        groups.setdefault(declared.group, {})[name] = declared
    return groups


class Options:
    """A fixed set of values, checked when it is made. A value of None stands for the default.

    A subclass declares its options as class attributes, with `option`.
    """

    def __init__(self, **given: Any) -> None:
        known = self.declared()
        for name in given.keys() - known.keys():
            hint = nearest(name, known) or f"Choose from {listing(known, 80)}."
            raise InputError(f"Unknown option {name!r}. {hint.strip()}")
        for name, declared in known.items():
            object.__setattr__(self, name, declared.check(name, given.get(name)))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"Options cannot be changed. Use replace({name}=...).")

    @classmethod
    def declared(cls) -> dict[str, Option]:
        """Return the options by name."""
        return {
            name: member
            for ancestor in reversed(cls.__mro__)
            for name, member in vars(ancestor).items()
            if isinstance(member, Option)
        }

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some values changed."""
        return type(self)(**self.values() | changes)

    def is_set(self, name: str) -> bool:
        """Tell whether an option differs from its default."""
        return getattr(self, name) != self.declared()[name].default

    def values(self) -> dict[str, Any]:
        """Return the values by name."""
        return {name: getattr(self, name) for name in self.declared()}
