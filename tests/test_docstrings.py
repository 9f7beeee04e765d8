"""Every public name and method has a docstring, and the docstring covers its parameters."""

import importlib
import inspect
import re
from functools import cached_property

import pytest
from nipype.interfaces.base import BaseInterface

PACKAGE = "nipype_rtstats"
MODULES = ["", ".design", ".estimators", ".inference", ".interfaces", ".workflows", ".realtime"]


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith(PACKAGE)


def methods(kind):
    """Yield the public methods and properties that the package gives a class, inherited or not."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name, None)
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, cached_property):
            member = member.func
        elif isinstance(member, classmethod | staticmethod):
            member = member.__func__
        if not name.startswith("_") and inspect.isfunction(member) and is_ours(member):
            yield name, member


def public():
    for suffix in MODULES:
        module = importlib.import_module(PACKAGE + suffix)
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing):
                yield f"{module.__name__}.{name}", thing
            if inspect.isclass(thing):
                for method, function in methods(thing):
                    yield f"{module.__name__}.{name}.{method}", function


def parameters(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseInterface | Exception):
        return []  # their constructors are Nipype's and Python's
    if getattr(thing, "_is_protocol", False):
        return []
    names = inspect.signature(thing).parameters
    return [name for name in names if name not in ("self", "cls") and not name.startswith("_")]


def described(docstring):
    """Return the names that head a numpydoc entry: ``a, b : type`` above an indented line."""
    heads = re.findall(r"^([\w*, ]+?)(?: : .*)?\n {4}\S", inspect.cleandoc(docstring), re.MULTILINE)
    return {name.strip("* ") for head in heads for name in head.split(",")}


PUBLIC = dict(public())
INTERFACES = [name for name, thing in PUBLIC.items() if hasattr(thing, "input_spec")]


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_describes_every_parameter(name):
    thing = PUBLIC[name]
    docstring = (thing.__doc__ or "").strip()
    assert docstring, "no docstring"
    # A dataclass or a named tuple without a docstring is given its signature as one.
    assert not docstring.startswith(f"{thing.__name__}("), "no docstring"
    assert not set(parameters(thing)) - described(docstring)


@pytest.mark.parametrize("name", INTERFACES)
def test_interface_describes_every_input_and_output(name):
    for spec in PUBLIC[name].input_spec(), PUBLIC[name].output_spec():
        assert not [field for field in spec.copyable_trait_names() if not spec.trait(field).desc]


def test_a_word_in_passing_is_no_description():
    assert described("Scale the rows.\n\nParameters\n----------\na, **b : int\n    Why.") == {
        "a",
        "b",
    }
