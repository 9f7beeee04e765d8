import json
import sys
from pathlib import Path

import numpy as np
import pytest

from nipype_rtstats.design import Design, Event
from nipype_rtstats.io.tables.events import read_events
from nipype_rtstats.realtime import Runner
from nipype_rtstats.realtime.storage import growing_table


@pytest.fixture
def frames(rng):
    return rng.normal(1000, 10, (60, 4, 4, 4))


@pytest.mark.parametrize("name", ["1", "01", "-1", "1.5", "n/a", "=go", "'1", "a\tb"])
def test_any_condition_resumes(frames, name):
    def stream(out, count, **more):
        with Runner(out, condition=[name, "b"], tr=2, report=False, **more) as runner:
            for event in [] if more else [(10, 10, name), (30, 10, "b"), (70, 10, name)]:
                runner.add_event(*event)
            return [runner.push(frame) for frame in frames[:count]][-1]

    stream("out", 30)
    resumed, whole = stream("out", 60, resume=True), stream("whole", 60)
    np.testing.assert_array_equal(resumed.maps[name].z, whole.maps[name].z)
    assert read_events(["out/pushed-events.tsv"])[0].condition == name


def test_the_released_file_resumes_and_so_does_one_cut_short(frames):
    options = {"condition": "1", "tr": 2, "report": False}
    with Runner("out", **options) as runner:
        runner.push(frames[0])
    text = "onset\tduration\ttrial_type\tmodulation\n10.0\t10.0\t'1\t1.0\n30.0\t1"
    Path("out/pushed-events.tsv").write_text(text)
    *_, last = Runner("out", resume=True, **options).run(frames)
    assert list(last.maps) == ["1"]


@pytest.mark.parametrize("event", [(1.79e9, 10), (20_000, 10), (-5000, 10), (20, 2000)])
def test_a_time_on_another_clock_gives_a_warning_at_once(event):
    with Runner(condition="go", tr=2) as runner:
        runner.add_event(600, 30, "go")
        runner.add_event(*event, "go")
        (warning,) = runner.warnings
        assert "not milliseconds" in warning


def test_events_in_any_order_give_the_design_of_all(rng):
    events = [(rng.uniform(0, 300), rng.choice([0, 2, 90]), "a", 1.0) for _ in range(40)]
    design = Design.from_events([], 2.0, conditions="a")
    for event in map(Event._make, events):
        design._add_events([event])
        design.rows(100)
    each = [Design.from_events([event], 2.0).rows(range(200))[:, -1] for event in events]
    np.testing.assert_allclose(design.rows(range(200))[:, -1], np.sum(each, axis=0), atol=1e-12)


def test_a_push_costs_no_more_after_many_others(frames, monkeypatch):
    formatted, format_row = [], growing_table.format_row
    monkeypatch.setattr(
        growing_table, "format_row", lambda row: formatted.append(1) or format_row(row)
    )

    def work(n_earlier):
        calls = []
        with Runner(f"out{n_earlier}", condition="go", tr=2, report=False) as runner:
            for i in range(n_earlier):
                runner.add_event(-50 - i / 1000, 1, "go")
            runner.push(frames[0])
            runner.add_event(4, 1, "go")
            formatted.clear()
            sys.setprofile(lambda *_: calls.append(1))
            try:
                runner.push(frames[1])
                payload = runner._links.dashboard.answer("pushed", n_earlier)
            finally:
                sys.setprofile(None)
        assert json.loads(payload) == [[2, 0.5, "go"]]
        assert len(read_events([f"out{n_earlier}/pushed-events.tsv"])) == n_earlier + 1
        assert len(formatted) == 2  # the event's row and the frame's
        return len(calls)

    assert work(2000) < work(2) + 500
