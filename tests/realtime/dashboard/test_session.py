"""A session's dashboard: its server, and its page in a real browser."""

import gc
import tempfile
import weakref
from dataclasses import replace
from urllib.parse import urlsplit

import nibabel as nib
import numpy as np
import pytest
from playwright.sync_api import expect

from nipype_rtstats import InputError
from nipype_rtstats.realtime.dashboard.session import SessionBoard, serve_session
from nipype_rtstats.realtime.session.runs import SessionRun
from nipype_rtstats.settings.stream import StreamSettings
from tests.realtime.dashboard.tools import (
    AFFINE,
    SHAPE,
    SPOT,
    ask,
    decode_map,
    get_json,
    live_runner,
    phantom,
    push,
)

# The box, as [left, top, right, bottom], around the pixels of the first region's colour.
_OUTLINE = """canvas => {
  const { width, height } = canvas;
  const pixels = canvas.getContext("2d").getImageData(0, 0, width, height).data;
  const boxes = { outline: null, head: null };
  for (let at = 0; at < width * height; at++) {
    const [red, green, blue] = pixels.subarray(4 * at, 4 * at + 3);
    const grey = red === blue && red > 150 && red < 200;
    const kind = red === 0x56 && green === 0xb4 ? "outline" : grey ? "head" : null;
    if (!kind) continue;
    const [x, y] = [at % width, Math.floor(at / width)];
    const box = boxes[kind] ?? [x, y, x, y];
    boxes[kind] = [Math.min(box[0], x), box[1], Math.max(box[2], x), y];
  }
  return boxes;
}"""


class Desk:
    """Stands in for a session: it keeps the list of runs, and notes what the operator asks."""

    def __init__(self):
        self.runs, self.asked = [], []
        self.board = SessionBoard(lambda: self.runs, lambda: ["A note."], self.repeat, self.skip)
        self.url = self.token = None

    def repeat(self):
        if not self.runs:
            raise InputError("There is no run to repeat.")
        self.asked.append("repeat")

    def skip(self):
        self.asked.append("skip")

    def begin(self, name="tap", **options):
        runner = live_runner(**options)
        self.runs.append(SessionRun(name, "waiting", len(self.runs) + 1))
        self.board.attach(len(self.runs), runner._links.dashboard)
        return runner

    def note(self, state, **fields):
        self.runs[-1] = replace(self.runs[-1], state=state, **fields)


@pytest.fixture
def desk():
    desk, warnings = Desk(), []
    with serve_session(desk.board, StreamSettings(dashboard=True), warnings.append) as desk.url:
        desk.token = urlsplit(desk.url).path[1:]
        yield desk
    assert warnings == []


def test_only_a_post_with_the_token_changes_anything(desk):
    url, token = desk.url, desk.token
    assert len(token) > 20
    assert get_json(url, "status")["source"] == "waiting"
    assert token[:-1].encode() not in ask(url, "")[2] + ask(url, "session")[2]
    for path in "skip", "x" * (len(token) - 1) + "/skip":
        assert ask(url, path, "POST")[0] == 403
    assert ask(url, token + "skip", "POST", Origin="http://other.example")[0] == 403
    assert ask(url, token + "skip")[0] == ask(url, token + "status", "POST")[0] == 404
    assert ask(url, token + "repeat", "POST")[::2] == (409, b"There is no run to repeat.")
    assert desk.asked == []
    assert ask(url, token + "skip", "POST")[0] == 200
    assert desk.asked == ["skip"]


def test_an_ended_run_answers_as_before_without_its_analysis(desk):
    peak = np.ravel_multi_index(SPOT, SHAPE, order="F")
    paths = ["run", "anatomy", "outlines", "map/0", "combined/0", f"voxel/{peak}", "pushed/0"]
    with desk.begin() as runner:
        z = push(runner, phantom()[0]).maps["tap"].z
        analysis = weakref.ref(runner._run.analysis)
        desk.board.show_combined(1, lambda kept=runner: {"tap": 2 * z})
        live = [ask(desk.url, path)[::2] for path in paths]
        rows = get_json(desk.url, "status/0")["rows"]
    del runner
    gc.collect()
    assert analysis() is None

    with desk.begin() as runner:
        assert get_json(desk.url, "session")["current"] == 1
        push(runner, phantom()[0][:3])
        assert get_json(desk.url, "status")["n_rows"] == 3
        assert [ask(desk.url, f"runs/1/{path}")[::2] for path in paths] == live
    assert {status for status, _ in live} == {200}
    assert get_json(desk.url, "runs/1/status/30")["rows"] == rows[30:]
    np.testing.assert_array_equal(decode_map(live[3][1])[1], z.ravel(order="F"))
    np.testing.assert_array_equal(np.frombuffer(live[4][1], "<f4"), 2 * z.ravel(order="F"))
    assert ask(desk.url, "runs/3/status")[0] == 404


def test_a_run_that_cannot_be_kept_stops_nothing(desk, monkeypatch, tmp_path):
    with desk.begin() as runner:
        push(runner, phantom()[0][:3])
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    session = get_json(desk.url, "session")
    assert not session["runs"][0]["viewable"]
    assert "cannot keep an ended run" in session["warnings"][-1]


def test_the_page_follows_a_session(page, desk):
    def text(selector):
        return expect(page.locator(selector))

    frames, _ = phantom()
    page.goto(desk.url)
    text("#source b").to_have_text("Waiting")
    with desk.begin("<img src=x>") as runner:
        push(runner, frames)
    desk.note("done", n_frames=40, mean_displacement=0.123, low_motion_minutes=1.3)
    text("#runs button").to_contain_text(["1 · <img src=x>done, 40 framesFD 0.12 mm · 1.3 min"])
    text("#source p").to_have_text("for the next run")
    text("#voxel-chart").to_contain_text("fitted model")
    text("#scope").to_be_hidden()

    with desk.begin() as runner:
        page.dblclick("#skip")
        text("#skip").to_have_text("Confirm: Skip tap")
        assert desk.asked == []
        page.click("#skip")
        text("#reply").to_have_text("Skip tap: accepted.")
        page.click("#repeat")
        text("#repeat").to_contain_text("Confirm")
        page.click("#repeat")
        text("#reply").to_contain_text("Repeat")
        assert desk.asked == ["skip", "repeat"]

        together = np.zeros(SHAPE)
        together[9, 1, 1:4] = 4, 7, 4
        desk.board.show_combined(2, lambda: {"tap": together})
        push(runner, frames[:5])
        desk.note("running", n_frames=5, low_motion_minutes=0.2)
        text("#progress b").to_have_text("5")
        text("#minutes b").to_have_text("1.5 min")
        page.select_option("#scope", "combined")
        text("#active b").to_have_text("3")
        text("#place").to_have_text(
            "RAS (9.0, \N{MINUS SIGN}16.0, \N{MINUS SIGN}10.0) mm · z = 7.00"
        )

        page.click("#runs button >> nth=0")
        text("#progress b").to_have_text("40")
        text("#active b").to_have_text("1")
        text("#earlier").to_be_visible()
        push(runner, frames[5:8])
        page.click("#back")
        text("#progress b").to_have_text("8")
    desk.board.end()
    text("#standing").to_have_text("The session has ended.")
    page.reload()
    text("#source b").to_have_text("Ended")
    text("#progress b").to_have_text("8")
    text("#warnings").to_contain_text("A note.")
    text("img").to_have_count(0)


def test_without_the_token_the_page_only_shows(page, desk):
    page.goto(desk.url.removesuffix(desk.token))
    expect(page.locator("#standing")).to_contain_text("View only")
    expect(page.locator("#skip")).to_be_hidden()


def test_a_region_is_outlined_where_it_lies(page, tmp_path):
    frames, affine = phantom("PIL")
    region = np.zeros(SHAPE, "u1")
    region[1:5, 6:9, 4:7] = 1
    nib.save(nib.Nifti1Image(region, AFFINE), tmp_path / "box.nii")
    with live_runner(affine, roi=tmp_path / "box.nii") as runner:
        push(runner, frames)
        page.goto(runner.dashboard_url)
        expect(page.locator("#active b")).to_have_text("1")
        expect(page.locator("#session")).to_be_hidden()
        for canvas, corners in (
            ("#axial", [[1 / 12, 1 / 10], [5 / 12, 4 / 10]]),
            ("#sagittal", [[6 / 10, 1 / 8], [9 / 10, 4 / 8]]),
        ):
            seen = page.locator(canvas).evaluate(_OUTLINE)
            outline, head = (np.reshape(seen[kind], (2, 2)) for kind in ("outline", "head"))
            np.testing.assert_allclose((outline - head[0]) / np.ptp(head, 0), corners, atol=0.02)
        page.uncheck("#outlined")
        assert page.locator("#axial").evaluate(_OUTLINE)["outline"] is None
