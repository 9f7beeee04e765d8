import json
import subprocess

import nibabel as nib
import pytest


@pytest.fixture
def dcm2niix(tmp_path_factory):
    """A function that converts a folder of one series, and returns the image and its sidecar."""
    program = pytest.importorskip("dcm2niix").bin

    def convert(folder):
        out = tmp_path_factory.mktemp("dcm2niix")
        command = [program, "-g", "i", "-p", "n", "-f", "run", "-o", out, folder]
        subprocess.run(command, check=True, capture_output=True, timeout=120)
        return nib.load(out / "run.nii"), json.loads((out / "run.json").read_text())

    return convert
