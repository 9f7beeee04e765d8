"""Driving the product as a user would."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from click.testing import CliRunner

from nipype_rtstats.cli import main


def rtstats(*words, status=0):
    """Run a command in this process; return all that it printed."""
    result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def start(*words, **options):
    """Start a command in a process of its own."""
    command = [sys.executable, "-m", "nipype_rtstats", *map(str, words)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, **pipes | options)


def voxels(path):
    return nib.load(path).get_fdata()


def stat(folder, contrast, name="z"):
    name = "z_desc-thresh" if name == "thresholded" else name
    (path,) = Path(folder).glob(f"*contrast-{contrast}_stat-{name}_statmap.nii.gz")
    return voxels(path)


def summary(folder):
    (path,) = Path(folder).glob("*summary.json")
    return json.loads(path.read_text())


def save_like(path, data, like):
    image = nib.load(like)
    nib.save(nib.Nifti1Image(data, image.affine, image.header, dtype=data.dtype), path)
    return path


def correlation(a, b):
    both = (a != 0) & (b != 0)
    return np.corrcoef(a[both], b[both])[0, 1]


def run_node(interface, name="node"):
    from nipype import Node

    return Node(interface, name=name, base_dir=Path.cwd()).run().outputs


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
