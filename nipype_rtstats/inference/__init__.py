"""From maps of statistics to decisions."""

from nipype_rtstats.inference.correlations import (
    correlation_threshold,
    correlation_to_t,
    correlation_to_z,
    null_dof,
)
from nipype_rtstats.inference.densities import phase_density, rician_density
from nipype_rtstats.inference.power import detection_power
from nipype_rtstats.inference.random_fields import random_field_threshold, spatial_smoothness
from nipype_rtstats.inference.responses import effective_dof
from nipype_rtstats.inference.sequential import AnytimeTest, confidence_sequence, log_e_value
from nipype_rtstats.inference.thresholds import Threshold

__all__ = [
    "AnytimeTest",
    "Threshold",
    "confidence_sequence",
    "correlation_threshold",
    "correlation_to_t",
    "correlation_to_z",
    "detection_power",
    "effective_dof",
    "log_e_value",
    "null_dof",
    "phase_density",
    "random_field_threshold",
    "rician_density",
    "spatial_smoothness",
]
