"""The public surface, as lines of text: ``python -m tests.release.surface`` prints today's.

At a release, save the lines as ``stored/surface-COMMIT.txt``. A line that starts with ``requires``
is a demand on the caller, so none may be added. Every other line is an offer, so none may be lost.
"""

import dataclasses
import importlib
import inspect
import json
import socket
import tempfile
import urllib.request
from pathlib import Path

import click
from click.testing import CliRunner
from nipype.interfaces.base import BaseInterface

from nipype_rtstats import workflows
from nipype_rtstats.cli import main
from nipype_rtstats.realtime import Runner

MODULES = [
    f"nipype_rtstats{suffix}"
    for suffix in (
        "",
        ".cli",
        ".design",
        ".estimators",
        ".inference",
        ".interfaces",
        ".realtime",
        ".realtime.afni",
        ".realtime.dashboard",
        ".workflows",
    )
]
METHODS = ("ar", "ols", "rkf", "correlation", "spmz", "ttest", "subspace", "complex")
ROUTES = ("", "status", "status/0", "warnings", "run", "anatomy", "map/0", "voxel/0")


def parameters(owner, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        name, kind = parameter.name, parameter.kind
        if kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{owner} takes any {kind.description}"
            continue
        if name.startswith("_") or name == "self":
            continue
        yield f"{owner} takes {name}"
        if kind is not parameter.KEYWORD_ONLY:
            yield f"{owner} takes {name} in place {place}"
        if parameter.default is parameter.empty:
            yield f"requires {owner} takes {name}"


def members(owner, kind):
    names = {*dir(kind), *getattr(kind, "__annotations__", ())}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    inherited = {*dir(tuple), *dir(Exception)}
    for name in names - inherited:
        if not name.startswith("_"):
            yield f"{owner}.{name}"
            member = getattr(kind, name, None)
            if inspect.isfunction(member) or inspect.ismethod(member):
                yield from parameters(f"{owner}.{name}", member)
    if not issubclass(kind, Exception):
        yield from parameters(owner, kind)


def traits(owner, kind):
    yield f"{owner} is pickled from {kind.__module__}"
    for spec in kind.input_spec, kind.output_spec:
        yield f"{owner} pickles {spec.__module__}.{spec.__qualname__}"
    inputs = kind.input_spec()
    for name in inputs.copyable_trait_names():
        yield f"{owner} takes {name}"
        if inputs.trait(name).mandatory:
            yield f"requires {owner} takes {name}"
    for name in kind.output_spec().copyable_trait_names():
        yield f"{owner} gives {name}"


def python_names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            owner, thing = f"{module.__name__}.{name}", getattr(module, name)
            yield owner
            if inspect.isclass(thing):
                yield from (traits if issubclass(thing, BaseInterface) else members)(owner, thing)
            elif inspect.isfunction(thing):
                yield from parameters(owner, thing)


def workflow_fields():
    variants = {name: getattr(workflows, name)() for name in workflows.__all__}
    variants["init_cox_wf(null_run)"] = workflows.init_cox_wf(null_run=True)
    for name, workflow in variants.items():
        for node in workflow.list_node_names():
            yield f"workflow {name} has the node {node}"
        for node in "inputnode", "outputnode":
            for field in workflow.get_node(node).inputs.copyable_trait_names():
                yield f"workflow {name} has {node}.{field}"


def commands():
    for name, command in {"": main, **main.commands}.items():
        owner = f"rtstats {name}".strip()
        yield owner
        for parameter in command.get_params(click.Context(command)):
            for spelling in (*parameter.opts, *parameter.secondary_opts):
                yield f"{owner} takes {spelling}"
                if parameter.required:
                    yield f"requires {owner} takes {spelling}"


def keys(owner, content):
    """Name every key in some JSON, however deep."""
    for key, value in content.items() if isinstance(content, dict) else ():
        yield f"{owner} {key}"
        yield from keys(f"{owner} {key}", value)


def rtstats(*words):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output


def outputs(owner, folder):
    for path in folder.rglob("[!.]*.*"):
        yield f"{owner} writes {path.relative_to(folder).as_posix()}"
        if path.name in ("frames.tsv", "contrast-tap_clusters.tsv", "contrast-tap_peak.tsv"):
            for column in path.read_text().splitlines()[0].split("\t"):
                yield f"{owner} {path.name} has {column}"
        if path.name == "summary.json":
            yield from keys(f"{owner} summary.json has", json.loads(path.read_text()))


def live(scan, out):
    """Stream with everything switched on, and note what the page and the datagrams offer."""
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(30)
        runner = Runner(
            out,
            events=scan / "events.tsv",
            roi=scan / "truth.nii.gz",
            realign=True,
            threshold="anytime:0.01",
            stop_on="region:truth",
            save_bold=True,
            snapshot_every=50,
            dashboard=True,
            send=f"udp://127.0.0.1:{receiver.getsockname()[1]}",
        )
        runner.add_event(500, 1, "tap")
        for result in runner.run(scan / "bold.nii.gz"):
            datagram = json.loads(receiver.recv(65536))
            if result.volume != 55:
                continue
            yield from keys("a frame's datagram has", datagram)
            for route in ROUTES:
                with fetch(runner.dashboard_url + route) as response:
                    kind = response.headers.get_content_type()
                    yield f"the dashboard serves /{route} as {kind}"
                    if kind == "application/json":
                        yield from keys(f"the dashboard's /{route} has", json.load(response))
        yield from keys("the last datagram has", json.loads(receiver.recv(65536)))
    yield from (f"a Runner has {name}" for name in vars(runner) if not name.startswith("_"))
    yield from outputs("stream", out)


def files_and_messages():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scan = folder / "scan"
        phantom = "--shape", "16x16x8", "--frames", 64, "--conditions", "tap", "--effect", 4
        rtstats("simulate", "--out", scan, *phantom)
        yield from outputs("simulate", scan)
        for method in METHODS:
            words = ["fit", scan / "bold.nii.gz", "--events", scan / "events.tsv"]
            words += ["--phase", scan / "phase.nii.gz"] * (method == "complex")
            words += ["--save-fitted"] * (method == "subspace")
            words += ["--no-report"] * (method != "ar")
            rtstats(*words, "--method", method, "--out", folder / method)
            found = outputs(f"fit {method}", folder / method)
            yield from (line for line in found if method == "ar" or " has settings" not in line)
        yield from live(scan, folder / "stream")


def surface():
    return {*python_names(), *workflow_fields(), *commands(), *files_and_messages()}


def breaks(released, today):
    """List what a program written against the `released` lines could stumble over."""
    lost = [line for line in released - today if not line.startswith("requires ")]
    demanded = [
        line
        for line in today - released
        if line.startswith("requires ") and line.split(" takes ")[0][len("requires ") :] in released
    ]
    return sorted(lost + demanded)


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
