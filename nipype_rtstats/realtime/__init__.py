"""Analysing frames as they come."""

from nipype_rtstats.analysis.maps import ContrastMap
from nipype_rtstats.analysis.record import RegionValues
from nipype_rtstats.io.run import Frame, Grid, RunInfo
from nipype_rtstats.realtime.afni import AfniSource
from nipype_rtstats.realtime.folder import FolderSource
from nipype_rtstats.realtime.result import FrameResult
from nipype_rtstats.realtime.runner import Runner
from nipype_rtstats.realtime.sinks import Sink
from nipype_rtstats.realtime.source import FileSource, Source

__all__ = [
    "AfniSource",
    "ContrastMap",
    "FileSource",
    "FolderSource",
    "Frame",
    "FrameResult",
    "Grid",
    "RegionValues",
    "RunInfo",
    "Runner",
    "Sink",
    "Source",
]
