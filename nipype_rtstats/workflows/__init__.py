"""Prebuilt Nipype workflows."""

from nipype_rtstats.workflows.activation import init_activation_wf

__all__ = ["init_activation_wf"]
