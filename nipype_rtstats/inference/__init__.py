"""From maps of statistics to decisions."""

from nipype_rtstats.inference.thresholds import Threshold

__all__ = ["Threshold"]
