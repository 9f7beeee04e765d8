"""Joining the options that methods share with those that each declares in its own file."""

from dataclasses import replace

from nipype_rtstats._options import Option, Options
from nipype_rtstats.methods import METHODS, methods_that_allow
from nipype_rtstats.settings.groups import ORDER

_JOINED: dict[tuple[type, ...], dict[str, Option]] = {}


class OptionsWithMethods(Options):
    """Options that have a ``method``, and with it every registered method's own."""

    @classmethod
    def declared(cls) -> dict[str, Option]:
        """Return the options group by group, each with the methods that it applies to."""
        key = cls, *METHODS.values()
        if key not in _JOINED:
            _JOINED[key] = _join(super().declared())
        return _JOINED[key]


def _join(options: dict[str, Option]) -> dict[str, Option]:
    methods = METHODS.values()
    options["method"] = replace(options["method"], choices=tuple(METHODS))
    for name, option in options.items():
        if option.feature:
            options[name] = replace(option, methods=methods_that_allow(option.feature))
    for method in methods:
        for name, option in method.declared().items():
            if name in options:
                raise ValueError(f"The method {method.name!r} declares {name!r}, which is taken.")
            options[name] = replace(option, methods=(method.name,))
    for name, option in options.items():
        if len(option.methods) == 1:
            options[name] = replace(option, group=f"Method {option.methods[0]}")
    headings = [*ORDER, *(f"Method {method.name}" for method in methods)]
    return dict(sorted(options.items(), key=lambda item: headings.index(item[1].group)))
