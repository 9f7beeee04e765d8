import json

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.bids.names import entity_prefix, file_labels, read_sidecar


@pytest.mark.parametrize(
    ("name", "prefix"),
    [
        ("sub-1_task-a_part-mag_desc-x_bold.nii.gz", "sub-1_task-a_"),
        ("bold.nii", ""),
        ("img-9_scan.nii", ""),
        ("sub-1 copy_bold.nii", ""),
    ],
)
def test_entity_prefix(name, prefix):
    assert entity_prefix(name) == prefix


def test_sidecars_are_inherited_within_the_data_set(tmp_path):
    func = tmp_path / "study/sub-1/func"
    func.mkdir(parents=True)
    for name, content in {
        "bold.json": {"outside": 1},
        "study/dataset_description.json": {},
        "study/task-a_bold.json": {"root": 1, "shared": 1},
        "study/task-b_bold.json": {"other": 1},
        "study/sub-1/func/sub-1_task-a_bold.json": {"shared": 2},
    }.items():
        (tmp_path / name).write_text(json.dumps(content), encoding="utf-8-sig")
    image = func / "sub-1_task-a_bold.nii.gz"
    image.symlink_to(tmp_path / "annexed")
    assert read_sidecar(image) == {"root": 1, "shared": 2}
    (tmp_path / "study/sub-1_bold.json").write_text('{"root": 2}')
    with pytest.raises(InputError, match="disagree on root"):
        read_sidecar(image)


@pytest.mark.parametrize("text", ["{", "[]"])
def test_broken_sidecar(tmp_path, text):
    (tmp_path / "scan.json").write_text(text)
    with pytest.raises(InputError, match=r"scan\.json"):
        read_sidecar(tmp_path / "scan.nii")


@given(st.lists(st.text()))
@example(["Face", "face", "a b", "a/b", "<script>", "顔", "家", "x" * 300, "x" * 301])
def test_labels_are_safe_and_distinct(names):
    labels = file_labels(names).values()
    assert all(label.isascii() and label.isalnum() and len(label) <= 64 for label in labels)
    assert len({label.lower() for label in labels}) == len(set(names))


def test_plain_names_keep_themselves():
    assert file_labels(["a b", "aB"])["aB"] == "aB"
