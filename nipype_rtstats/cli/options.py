"""Command-line options made from the declared ones."""

from collections.abc import Sequence
from functools import cache
from itertools import starmap
from typing import Any

import click
from click.core import ParameterSource

from nipype_rtstats._options import Option, Options, by_group, flag
from nipype_rtstats.settings.analysis import Settings

_TYPES = {"int": int, "float": float}

config_option = click.option(
    "--config",
    metavar="FILE",
    help="A TOML file that takes the names of these options. The command line wins.",
)
out_option = click.option("--out", required=True, metavar="DIR", help="The folder for the results.")


class CommandWithOptions(click.Command):
    """A command that takes every option of some `kinds`, and shows them under their headings.

    Defaults and checks stay with the kinds. They are asked each time, so that a method which is
    registered later has its options too.
    """

    def __init__(
        self, *given: Any, kinds: Sequence[type[Options]], skip: Sequence[str] = (), **rest: Any
    ) -> None:
        super().__init__(*given, **rest)
        self._kinds, self._skip = kinds, skip

    def _declared(self) -> dict[str, Option]:
        return {
            name: option
            for kind in self._kinds
            for name, option in kind.declared().items()
            if name not in self._skip
        }

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        declared = [_parameter(name, option) for name, option in self._declared().items()]
        return [*super().get_params(ctx), *declared]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[click.Parameter]] = {
            "Options": [each for each in super().get_params(ctx) if isinstance(each, click.Option)]
        }
        for group, options in by_group(self._declared()).items():
            sections[group] = sections.get(group, []) + list(starmap(_parameter, options.items()))
        for title, parameters in sections.items():
            with formatter.section(title):
                records = (parameter.get_help_record(ctx) for parameter in parameters)
                formatter.write_dl([record for record in records if record])


@cache  # click tells parameters apart by their identity
def _parameter(name: str, option: Option) -> click.Parameter:
    text = option.help
    if len(option.methods) > 1:  # an option of one method stands under that method's heading
        text = f"[{', '.join(option.methods)}] {text}"
    if option.kind == "flag":
        negation = f"/--no-{flag(name)[2:]}" if option.default else ""
        return click.Option([flag(name) + negation], is_flag=True, help=text)
    if option.choices and option.kind == "text":
        text += f" One of {', '.join(option.choices)}."
    if option.default not in (None, ()):
        text += f" Default: {', '.join(option.default) if option.many else option.default}."
    return click.Option(
        [flag(name)],
        type=str if option.choices else _TYPES.get(option.kind, str),
        multiple=option.many,
        metavar=option.metavar or "NAME",
        help=text + " Repeatable." * option.many,
    )


def chosen(values: dict[str, Any], kind: type[Options]) -> dict[str, Any]:
    """Return what was typed, on top of what the settings file says."""
    source = click.get_current_context().get_parameter_source
    ours = {name: v for name, v in values.items() if name in (*kind.declared(), "config")}
    typed = {name: v for name, v in ours.items() if source(name) is ParameterSource.COMMANDLINE}
    config = typed.pop("config", None)
    if config is None or not issubclass(kind, Settings):
        return typed
    from nipype_rtstats.settings.settings_file import read_config

    return read_config(config, kind) | typed
