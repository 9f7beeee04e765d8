"""Command-line options made from the declared ones."""

from collections.abc import Callable
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from nipype_rtstats.analysis.options import Options, flag
from nipype_rtstats.analysis.settings import Settings

_Command = TypeVar("_Command", bound=Callable[..., Any])
_TYPES = {"int": int, "float": float}

out_option = click.option("--out", required=True, metavar="DIR", help="The folder for the results.")


def with_options(kind: type[Options], skip: tuple[str, ...] = ()) -> Callable[[_Command], _Command]:
    """Add every option of `kind` to a command. Defaults and checks stay with `kind`."""

    def add(command: _Command) -> _Command:
        if issubclass(kind, Settings):
            text = "A TOML file that takes the names of these options. The command line wins."
            command = click.option("--config", metavar="FILE", help=text)(command)
        for name, option in reversed(kind.declared().items()):
            if name in skip:
                continue
            text = option.help
            if option.methods:
                text = f"[{', '.join(option.methods)}] {text}"
            if option.kind == "flag":
                negation = f"/--no-{flag(name)[2:]}" if option.default else ""
                declare = click.option(flag(name) + negation, is_flag=True, help=text)
            else:
                if option.choices and option.kind == "text":
                    text += f" One of {', '.join(option.choices)}."
                if option.default not in (None, ()):
                    shown = ", ".join(option.default) if option.many else option.default
                    text += f" Default: {shown}."
                declare = click.option(
                    flag(name),
                    type=_TYPES.get(option.kind, str),
                    multiple=option.many,
                    metavar=option.metavar or "NAME",
                    help=text + " Repeatable." * option.many,
                )
            command = declare(command)
        return command

    return add


def chosen(values: dict[str, Any], kind: type[Options]) -> dict[str, Any]:
    """Return what was typed, on top of what the settings file says."""
    source = click.get_current_context().get_parameter_source
    ours = {name: v for name, v in values.items() if name in (*kind.declared(), "config")}
    typed = {name: v for name, v in ours.items() if source(name) is ParameterSource.COMMANDLINE}
    config = typed.pop("config", None)
    if config is None or not issubclass(kind, Settings):
        return typed
    from nipype_rtstats.analysis.config import read_config

    return read_config(config, kind) | typed
