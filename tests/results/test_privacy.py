import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from nipype_rtstats.realtime import Runner
from nipype_rtstats.results.privacy import Redactor, public_source
from nipype_rtstats.settings.analysis import Settings
from tests.tools import rtstats, summary


@pytest.fixture
def folder(rng):
    """A scan under a person's name, whose sidecar gives a warning that names it."""
    folder = Path("Jo DOE").absolute()
    folder.mkdir()
    for name, data in {
        "Jo DOE bold": rng.normal(1000, 10, (6, 6, 6, 40)),
        "Jo DOE phase": rng.normal(0, 0.2, (6, 6, 6, 40)),
        "region": np.ones((6, 6, 6)),
    }.items():
        nib.save(nib.Nifti1Image(data, np.eye(4)), folder / f"{name}.nii")
    (folder / "Jo DOE bold.json").write_text(json.dumps({"RepetitionTime": 2}))
    (folder / "events.tsv").write_text("onset\tduration\n20\t20\n")
    return folder


@pytest.mark.parametrize("door", ["fit", "stream"])
def test_no_output_names_the_scan_or_a_folder(folder, door):
    words = ["--events", folder / "events.tsv", "--roi", folder / "region.nii", "--tr", 2.1]
    words += ["--method", "complex", "--phase", folder / "Jo DOE phase.nii"]
    rtstats(door, folder / "Jo DOE bold.nii", "--out", folder / "out", *words)
    files = filter(Path.is_file, (folder / "out").rglob("*"))
    assert not [path.name for path in files if b"Jo DOE" in path.read_bytes()]
    found = summary(folder / "out")
    assert (found["source"], found["settings"]["events"]) == ("the run", ["events.tsv"])
    assert any("although the run says" in text for text in found["warnings"])


def test_nor_does_a_live_warning(folder):
    runner = Runner(tr=2.1, frames=2)
    first, _ = runner.run(folder / "Jo DOE bold.nii")
    assert first.warnings
    assert "DOE" not in str(first.warnings + runner.warnings)


def test_bids_names_and_plain_words_stay():
    assert public_source("sub-1_task-a_bold.nii.gz") == "sub-1_task-a_bold.nii.gz"
    assert public_source("sub-1_DOE.nii") == "sub-1"
    redact = Redactor(Settings(roi="DOE/v1.nii"), "out")
    redact.hide_scan(["export"])
    assert redact("DOE/v1.nii is left out of the export") == "v1.nii is left out of the export"
