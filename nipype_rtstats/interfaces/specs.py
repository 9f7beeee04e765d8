"""Nipype traits made from the declared options."""

from collections.abc import Callable, Iterable
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    File,
    InputMultiObject,
    traits,
)

from nipype_rtstats.analysis.options import Option, Options


def input_file(desc: str = "", **metadata: Any) -> Any:
    """Declare a file that must exist. A relative path counts from where it is set."""
    return File(exists=True, resolve=True, desc=desc, **metadata)


def _trait(option: Option) -> Any:
    words = [traits.Enum(*option.choices)] if option.choices else []
    kinds = {
        "file": [*words, input_file(), *[Directory(exists=True, resolve=True)] * option.folder],
        "text": words or [traits.Str()],
        "int": [traits.Int()],
        "float": [traits.Float()],
        "flag": [traits.Bool()],
    }[option.kind]
    default = "" if option.default in (None, ()) else f" Default: {option.default}."
    if option.many:
        return InputMultiObject(kinds[0], desc=option.help + default)
    return traits.Either(*kinds, desc=option.help + default)


def with_options(kind: type[Options], names: Iterable[str]) -> Callable[[Any], Any]:
    """Add the named options to an input spec as traits."""

    def add(spec: Any) -> Any:
        for name in names:
            spec.add_class_trait(name, _trait(kind.declared()[name]))
        return spec

    return add


def given_options(inputs: Any, kind: type[Options]) -> dict[str, Any]:
    """Collect the options that are set on an interface."""
    return {name: v for name, v in inputs.get_traitsfree().items() if name in kind.declared()}


class RunInputSpec(BaseInterfaceInputSpec):
    """The inputs of every interface that reads a run."""

    in_file = InputMultiObject(
        traits.Either(input_file(), Directory(exists=True, resolve=True)),
        mandatory=True,
        desc="The run: a 4D image, 3D images in order, or a folder of DICOM files or 3D images.",
    )


class ThreadedInputSpec(RunInputSpec):
    """The inputs of those that can use several cores."""

    num_threads = traits.Int(
        1, usedefault=True, nohash=True, desc="Follows the node's n_procs. Results do not."
    )


def run_source(inputs: Any) -> list[str]:
    """Return `in_file` as a list."""
    return [inputs.in_file] if isinstance(inputs.in_file, str) else list(inputs.in_file)


class MapInputSpec(BaseInterfaceInputSpec):
    """The inputs of every interface that reads one map."""

    in_file = input_file("The map.", mandatory=True)
    mask_file = input_file("The voxels that were tested. Default: those that are not zero.")
