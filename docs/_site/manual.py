"""A Sphinx extension: the API reference from ``__all__``, and a check of the built site's links."""

import importlib
import inspect
import re
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup
from nipype.interfaces.base import BaseInterface
from sphinx import addnodes
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

logger = logging.getLogger(__name__)


class PublicApi(SphinxDirective):
    """``.. public-api:: MODULE`` documents every name in the module's ``__all__``."""

    required_arguments = 1

    def run(self):
        module = importlib.import_module(self.arguments[0])
        members = {name: getattr(module, name) for name in module.__all__}
        lines = [f".. module:: {module.__name__}", "", f"Import these from ``{module.__name__}``."]
        lines += ["", ".. list-table::", "   :width: 100%", ""]
        for name, member in members.items():
            lines += [f"   * - :py:obj:`{name}`", f"     - {_summary(member)}"]
        for name, member in members.items():
            lines += ["", *_entry(name, member)]
        return self.parse_text_to_nodes("\n".join(lines))


def _is_interface(member):
    return inspect.isclass(member) and issubclass(member, BaseInterface)


def _summary(member):
    return inspect.getdoc(member).splitlines()[0] if callable(member) else f"``{member!r}``"


def _entry(name, member):
    if _is_interface(member):
        return [f".. autoclass:: {name}(**inputs)"]
    if inspect.isclass(member):
        # Fields are in the class's own docstring, and what builtins hand down is of no interest.
        return [
            f".. autoclass:: {name}",
            "   :members:",
            "   :inherited-members: tuple, BaseException, Exception, ValueError",
            f"   :exclude-members: {', '.join(getattr(member, '_fields', ['__init__']))}",
        ]
    if callable(member):
        return [f".. autofunction:: {name}"]
    return [f".. py:data:: {name}", f"   :value: {member!r}"]


def list_traits(app, what, name, member, options, lines):
    """Add an interface's inputs and outputs to its docstring."""
    if not _is_interface(member):
        return
    for title, spec in ("Inputs", member.input_spec()), ("Outputs", member.output_spec()):
        lines += ["", f".. rubric:: {title}", "", ".. list-table::", "   :width: 100%", ""]
        traits = {name: spec.trait(name) for name in spec.copyable_trait_names()}
        for field in sorted(traits, key=lambda field: not traits[field].mandatory):
            lines += [f"   * - ``{field}``", f"     - {_describe(traits[field])}"]
    lines.append("")


def _describe(trait):
    # Descriptions are plain text but for ``code``, and a pattern such as trans_* is no markup.
    text = re.sub(r"(``.*?``)|[*|_]", lambda found: found[1] or f"\\{found[0]}", trait.desc)
    choices = getattr(trait.trait_type, "values", None)
    if choices:
        text += f" One of {', '.join(f'``{choice}``' for choice in choices)}."
    if trait.usedefault:
        text += f" Default: {trait.default}."
    return f"**Required.** {text}" if trait.mandatory else text


def drop_private_parameters(app, what, name, member, options, signature, returns):
    """Keep a dataclass's private fields out of its signature."""
    if not inspect.isclass(member) or not signature or ", _" not in signature:
        return None
    parameters = inspect.signature(member).parameters.values()
    public = [p.replace(annotation=p.empty) for p in parameters if not p.name.startswith("_")]
    return str(inspect.Signature(public)), returns


def link_across_modules(app, doctree):
    """Let a docstring name a public class of another module without its path."""
    for link in doctree.findall(addnodes.pending_xref):
        if link.get("refdomain") == "py" and link["reftarget"][:1].isupper():
            link["refspecific"] = True


def check_links(app, error):
    """Warn of links that lead nowhere, and of anything that a page would load from a network."""
    if error or app.builder.format != "html":
        return

    @cache
    def read(page):
        return BeautifulSoup(page.read_text("utf-8"), "html.parser")

    @cache
    def anchors(page):
        return {tag["id"] for tag in read(page).select("[id]")}

    for page in sorted(Path(app.outdir).resolve().rglob("*.html")):
        for tag in read(page).select("a[href], link[href], [src]"):
            address = tag.get("href") or tag.get("src") or ""
            url = urlsplit(address)
            if url.scheme or url.netloc:
                if tag.name != "a":
                    logger.warning("%s loads %s, so it does not work offline", page, address)
                continue
            target = (page.parent / unquote(url.path)).resolve() if url.path else page
            if not target.is_file():
                logger.warning("%s links to %s, which is not in the site", page, address)
            elif url.fragment and unquote(url.fragment) not in anchors(target):
                logger.warning("%s links to %s, which has no such anchor", page, address)


def setup(app):
    app.add_directive("public-api", PublicApi)
    # After napoleon, which would take the tables for part of the docstring's last section.
    app.connect("autodoc-process-docstring", list_traits, priority=600)
    app.connect("autodoc-process-signature", drop_private_parameters)
    app.connect("doctree-read", link_across_modules)
    app.connect("build-finished", check_links)
