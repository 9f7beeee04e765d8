"""A detector that the package has never heard of works through every door."""

import ast
import pickle
from pathlib import Path

import numpy as np
import pytest

import nipype_rtstats
from nipype_rtstats._options import option
from nipype_rtstats.estimators import OLS, Statistic
from nipype_rtstats.interfaces.detectors import DETECTORS, detector_for
from nipype_rtstats.methods import METHODS, register
from nipype_rtstats.methods.base import Feature, Method
from tests.tools import rtstats, run_node, stat, summary, voxels


class Damped(OLS):
    damping = 1.0

    def test(self, contrast):
        statistic = super().test(contrast)
        return statistic and Statistic("z", statistic.z / self.damping)


class ToyMethod(Method):
    """Least squares with a damped z."""

    name = "toy"
    allows = frozenset({Feature.WINDOW})
    damping = option(1.0, "float", "What z is divided by.", "X", least=1)

    def estimator(self, n_voxels, fit, threads):
        estimator = Damped(n_voxels, fit.n_regressors, threads=threads)
        estimator.damping = self.damping
        return estimator

    def description(self):
        return f"least squares, damped by {self.damping:g}"


@pytest.fixture(autouse=True)
def _toy():
    register(ToyMethod)
    yield
    del METHODS["toy"]
    DETECTORS.pop("toy", None)


def test_it_comes_through_fit_stream_and_an_interface(scan):
    run = scan / "bold.nii.gz", "--events", scan / "events.tsv"
    rtstats("fit", *run, "--method", "ols", "--out", "ols", "--no-report")
    expected = stat("ols", "left") / 2
    assert expected.max() > 3

    rtstats("fit", *run, "--method", "toy", "--damping", 2, "--out", "fit")
    Path("toy.toml").write_text("method = 'toy'\ndamping = 2\nno-report = true")
    rtstats("stream", *run, "--config", "toy.toml", "--out", "stream")
    interface = detector_for("toy")(in_file=run[0], events=run[2], damping=2)
    node = run_node(pickle.loads(pickle.dumps(interface)))

    for found in stat("fit", "left"), stat("stream", "left"), voxels(node.z_maps[0]):
        np.testing.assert_allclose(found, expected, atol=1e-6)
    assert summary("fit")["settings"]["damping"] == 2
    assert "tested with least squares, damped by 2." in Path("fit/report.html").read_text("utf-8")


def test_the_help_and_the_checks_know_what_it_allows():
    assert "--damping X" in rtstats("stream", "--help").partition("Method toy:")[2]
    run = "fit", "bold.nii", "--out", "out"
    assert "'toy', not to 'ar'" in rtstats(*run, "--damping", 2, status=2)
    assert "not to 'toy'" in rtstats(*run, "--method", "toy", "--forgetting", 0.9, status=2)
    assert detector_for("toy")().inputs.trait("window")
    assert not detector_for("toy")().inputs.trait("forgetting")


def test_no_other_module_compares_a_methods_name():
    package = Path(nipype_rtstats.__file__).parent
    found = [
        f"{path.relative_to(package)}:{node.lineno}"
        for path in package.rglob("*.py")
        if path.parent.name != "methods"
        for test in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(test, ast.Compare | ast.MatchValue)
        for node in ast.walk(test)
        if isinstance(node, ast.Constant) and node.value in METHODS
    ]
    assert found == []
