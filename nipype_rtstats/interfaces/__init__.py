"""Nipype interfaces."""

from nipype_rtstats.interfaces.design import MakeDesign
from nipype_rtstats.interfaces.detectors import FitAR, FitOLS, FitRKF
from nipype_rtstats.interfaces.results import MakeReport, SaveResults
from nipype_rtstats.interfaces.simulation import Simulate
from nipype_rtstats.interfaces.thresholds import ThresholdMap

__all__ = [
    "FitAR",
    "FitOLS",
    "FitRKF",
    "MakeDesign",
    "MakeReport",
    "SaveResults",
    "Simulate",
    "ThresholdMap",
]
