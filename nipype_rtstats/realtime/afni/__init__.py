"""AFNI's real-time protocols: images from a scanner, and values to a feedback program."""

from nipype_rtstats.realtime.afni.feedback import FeedbackLink
from nipype_rtstats.realtime.afni.replay import replay_to_afni
from nipype_rtstats.realtime.afni.source import AfniSource

__all__ = ["AfniSource", "FeedbackLink", "replay_to_afni"]
