"""What is known of each run of a session."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

State = Literal["planned", "waiting", "running", "done", "aborted", "failed", "skipped"]


@dataclass(frozen=True)
class SessionRun:
    """One run of a `Session`, as it stood when it was asked for.

    Attributes
    ----------
    name
        Its name in the plan; without a plan, ``run``.
    state
        ``planned``, ``waiting`` for the scanner or ``running``; then ``done``, ``aborted`` if it
        ended early, ``failed`` or ``skipped``.
    number
        From 1, in the order in which the scans came. None until it is awaited, and if skipped.
    folder
        Its results, ``run-NN`` in the session's folder; None while it has no number.
    task
        Runs of one task are combined.
    n_frames
        The frames so far.
    mean_displacement
        The mean framewise displacement in mm; None without realignment.
    low_motion_minutes
        The time of the frames that are neither spikes nor censored.
    problem
        Why it was aborted or failed.
    """

    name: str
    state: State
    number: int | None = None
    folder: Path | None = None
    task: str = "task"
    n_frames: int = 0
    mean_displacement: float | None = None
    low_motion_minutes: float = 0.0
    problem: str = ""
