"""A live page that shows a run."""

from nipype_rtstats.realtime.dashboard.server import serve
from nipype_rtstats.realtime.dashboard.state import RunState

__all__ = ["RunState", "serve"]
