"""Prebuilt Nipype workflows."""

from nipype_rtstats.workflows.activation import init_activation_wf
from nipype_rtstats.workflows.papers import (
    init_ardekani_wf,
    init_cox_wf,
    init_friston_wf,
    init_roche_wf,
    init_rowe_wf,
)

__all__ = [
    "init_activation_wf",
    "init_ardekani_wf",
    "init_cox_wf",
    "init_friston_wf",
    "init_roche_wf",
    "init_rowe_wf",
]
