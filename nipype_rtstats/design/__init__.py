"""Design matrices that are built a row at a time, each from the past alone."""

from nipype_rtstats.design.events import Event
from nipype_rtstats.design.matrix import Design

__all__ = ["Design", "Event"]
