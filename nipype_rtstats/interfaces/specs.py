"""Nipype traits made from the declared options."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    File,
    InputMultiObject,
    traits,
)

from nipype_rtstats._options import Option, Options
from nipype_rtstats.interfaces.hashing import ThoroughInputSpec
from nipype_rtstats.settings.region_specs import RegionSpec, counted_from


def input_file(desc: str = "", **metadata: Any) -> Any:
    """Declare a file that must exist. A relative path counts from where it is set."""
    return File(exists=True, resolve=True, desc=desc, **metadata)


class _Region(traits.TraitType):
    """A value of ``roi``, whose file must exist. A relative path counts from where it is set."""

    info_text = (
        "an existing file, NAME=FILE, NAME=anat:FILE, NAME=mni:FILE or NAME=mni:X,Y,Z,RADIUS"
    )

    def validate(self, inputs: Any, name: str, value: Any) -> str:
        if isinstance(value, str | Path):
            text = counted_from(Path.cwd(), str(value))
            path = RegionSpec.parse(text).path
            if path is None or Path(path).is_file():
                return text
        return self.error(inputs, name, value)


def _trait(name: str, option: Option) -> Any:
    if name == "roi":
        return InputMultiObject(traits.Either(input_file(), _Region()), desc=option.help)
    words = [traits.Enum(*option.choices)] if option.choices else []
    kinds = {
        "file": [*words, input_file(), *[Directory(exists=True, resolve=True)] * option.folder],
        "text": words or [traits.Str()],
        "int": [*words, traits.Int()],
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
            spec.add_class_trait(name, _trait(name, kind.declared()[name]))
        return spec

    return add


def given_options(inputs: Any, kind: type[Options]) -> dict[str, Any]:
    """Collect the options that are set on an interface."""
    return {name: v for name, v in inputs.get_traitsfree().items() if name in kind.declared()}


def run_trait(desc: str = "", **metadata: Any) -> Any:
    """Declare a run."""
    forms = "A 4D image, 3D images in order, or a folder of DICOM files or 3D images."
    either = traits.Either(input_file(), Directory(exists=True, resolve=True))
    return InputMultiObject(either, desc=f"{forms} {desc}".strip(), **metadata)


def threads_trait() -> Any:
    """Declare the number of threads, which Nipype sets from a node's ``n_procs``."""
    return traits.Int(1, usedefault=True, nohash=True, desc="Follows n_procs; results do not.")


class RunInputSpec(ThoroughInputSpec):
    """The inputs of an interface that reads a run."""

    in_file = run_trait(mandatory=True)


def run_source(inputs: Any) -> list[str]:
    """Return `in_file` as a list."""
    return [inputs.in_file] if isinstance(inputs.in_file, str) else list(inputs.in_file)


class MapInputSpec(BaseInterfaceInputSpec):
    """The inputs of every interface that reads one map."""

    in_file = input_file("The map.", mandatory=True)
    mask_file = input_file("The voxels that were tested. Default: those that are not zero.")
