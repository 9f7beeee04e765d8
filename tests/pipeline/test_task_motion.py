import numpy as np
import pytest
from scipy import ndimage

from nipype_rtstats.design import Design, Event
from nipype_rtstats.io.readers import open_run
from nipype_rtstats.io.run import RunInfo
from nipype_rtstats.model.paradigm import Paradigm
from nipype_rtstats.pipeline.log import RunLog
from nipype_rtstats.pipeline.setup import Setup
from nipype_rtstats.pipeline.step import WorkingFrame
from nipype_rtstats.pipeline.steps.motion import CheckMotionTiming, FollowMotion
from nipype_rtstats.pipeline.warm_up import TINY_GRID
from nipype_rtstats.realtime import Runner
from nipype_rtstats.settings.analysis import Settings

BLOCKS = np.arange(150) // 10 % 2


def warnings_for(motion, names="a"):
    events = tuple(Event(20.0 + 40 * i, 20.0, names[i % len(names)]) for i in range(7))
    setup = Setup.check(Settings(realign=True), Paradigm(events), RunInfo(TINY_GRID, tr=2.0))
    log = RunLog()
    steps = FollowMotion(setup, log), CheckMotionTiming(setup, log)
    for volume, parameters in enumerate(motion):
        frame = WorkingFrame(volume, 0.0, [], setup.model.rows(volume), motion=parameters)
        for step in steps:
            step.take(frame)
    return log.warnings


@pytest.mark.parametrize("names", ["a", "abcdefg"])
@pytest.mark.parametrize("noise", [0.001, 0.03])
@pytest.mark.parametrize("delay", [-1, 0, 1, 2, 3, 4])
def test_a_shift_in_every_block_is_reported(rng, delay, noise, names):
    motion = rng.normal(0, noise, (150, 6)).cumsum(axis=0)
    motion[:, 1] += np.roll(BLOCKS, delay)
    assert "(trans_y" in warnings_for(motion, names)[0]


@pytest.mark.parametrize("noise", [0.001, 0.03])
def test_so_is_one_in_the_shape_of_the_response(rng, noise):
    events = [(20.0 + 40 * i, 20.0) for i in range(7)]
    motion = rng.normal(0, noise, (150, 6)).cumsum(axis=0)
    motion[:, 1] += Design.from_events(events, 2.0).rows(range(150))[:, -1]
    assert "(trans_y" in warnings_for(motion)[0]


def test_a_wandering_head_is_not(rng):
    walks = [rng.normal(0, 0.03, (150, 6)).cumsum(axis=0) for _ in range(30)]
    jerks = [rng.standard_t(2, (150, 6)).cumsum(axis=0) for _ in range(30)]
    assert not any(map(warnings_for, walks))
    assert sum(bool(warnings_for(motion)) for motion in jerks) <= 2


def test_the_real_run_is_quiet_until_it_is_shifted(real_data):

    folder = real_data / "neurofeedback"
    run = open_run(folder / "dicom")
    options = {"events": folder / "events.tsv", "discard": 5, "realign": True, "report": False}
    options |= {"tr": 1.97, "affine": run.info.grid.affine}
    still, moved = Runner(**options), Runner(**options)
    blocks = np.loadtxt(folder / "events.tsv", skiprows=1, usecols=(0, 1))
    with still, moved:
        for frame in run.frames():
            still.push(frame)
            since = 1.97 * frame.volume - blocks[:, 0]
            shift = ((since >= 0) & (since < blocks[:, 1])).any() / 3
            if frame.volume < 70:
                moved.push(ndimage.shift(frame.data.astype("f4"), (0, shift, 0), order=1))
    assert still.warnings == ()
    (warning,) = moved.warnings
    assert warning.startswith("Head motion correlates with 'regulate'")
