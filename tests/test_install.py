"""Clean installs outside the checkout. Opt-in: they download packages."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[1]
PYTHONS = os.environ.get("RTSTATS_TEST_INSTALL", "").split(os.pathsep)

pytestmark = pytest.mark.skipif(
    not PYTHONS[0], reason="set RTSTATS_TEST_INSTALL (docs/development.md)"
)

DASHBOARD = """
import re, urllib.parse, urllib.request
from nipype_rtstats.realtime import Runner
with Runner(dashboard=True) as runner:
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    page = fetch(runner.dashboard_url).read().decode()
    for asset in re.findall(r'(?:src|href)="([^":]+)"', page):
        print(asset, fetch(urllib.parse.urljoin(runner.dashboard_url, asset)).status)
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def install(python, folder, *requirements):
    run(python, "-m", "venv", folder / "venv")
    run(folder / "venv/bin/python", "-m", "pip", "install", *requirements)
    return folder / "venv/bin"


def test_a_wheel_with_the_oldest_nipype(tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, PROJECT)
    commands = install(PYTHONS[0], tmp_path, *tmp_path.glob("*.whl"), "nipype==1.10.*")
    assert "http://127.0.0.1:" in run(commands / "rtstats", "demo", cwd=tmp_path)
    assert (tmp_path / "rtstats-demo/workflow/report.html").exists()
    assert ".js 200" in run(commands / "python", "-c", DASHBOARD, cwd=tmp_path)


def test_a_git_url_read_only_and_without_a_home(tmp_path):
    """Even root cannot write to a read-only mount, so this needs Linux and the right to mount."""
    commands = install(PYTHONS[-1], tmp_path, f"git+{PROJECT.as_uri()}")
    script = f"""
        mount --bind -o ro {tmp_path}/venv {tmp_path}/venv
        export HOME={tmp_path}/venv/home
        unset XDG_CACHE_HOME XDG_CONFIG_HOME
        {commands}/rtstats demo
    """
    assert "http://127.0.0.1:" in run("unshare", "--mount", "sh", "-ec", script, cwd=tmp_path)
    assert (tmp_path / "rtstats-demo/workflow/report.html").exists()
    assert not list(tmp_path.rglob("*.nbi"))
