"""The docs' code runs, their links lead somewhere, and their references are current."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests import reference
from tests.benchmarks.pages import DOCS, with_block

PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
# Commands that need a scanner, or that set up the project, are in "console" blocks.
CODE = re.compile(r"^```(sh|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if CODE.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_code_runs(page, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in CODE.findall(page.read_text("utf-8")):
        command = (
            ["bash", "-ec", code + "wait"] if language == "sh" else [sys.executable, "-c", code]
        )
        options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "timeout": 300}
        done = subprocess.run(command, capture_output=True, text=True, **options)
        assert done.returncode == 0, code + done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_references_are_current():
    for (page, name), text in reference.blocks().items():
        current = with_block(page, name, text) == (DOCS / page).read_text("utf-8")
        assert current, "run python -m tests.reference"
