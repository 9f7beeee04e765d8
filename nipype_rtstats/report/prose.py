"""The methods paragraph, and the works that it cites."""

from collections.abc import Mapping
from typing import Any

_WORKS = {
    "Ardekani and Kanno 1998": "Statistical methods for detecting activated regions in functional "
    "MRI of the brain. Magnetic Resonance Imaging 16:1217-1225.",
    "Benjamini and Hochberg 1995": "Controlling the false discovery rate: a practical and powerful "
    "approach to multiple testing. Journal of the Royal Statistical Society B 57:289-300.",
    "Cox et al. 1995": "Real-time functional magnetic resonance imaging. Magnetic Resonance in "
    "Medicine 33:230-236.",
    "Friston et al. 1994": "Analysis of functional MRI time-series. Human Brain Mapping 1:153-171.",
    "Roche et al. 2004": "Solving incrementally the fitting and detection problems in fMRI time "
    "series. MICCAI 2004.",
    "Rowe": "A complex data method to compute fMRI activation.",
}
_METHODS = {
    "ar": "generalised least squares with AR({ar_order}) noise, from running sums (Cox et al. "
    "1995; Roche et al. 2004). The noise was estimated by restricted maximum likelihood, and the "
    "degrees of freedom allow for that estimate",
    "ols": "recursive least squares (Cox et al. 1995), which assumes white noise",
    "rkf": "the refined Kalman filter (Roche et al. 2004) with {refinements} refinements, whose z "
    "is known to be liberal",
    "correlation": "partial correlation (Cox et al. 1995), which assumes white noise",
    "spmz": "SPM{{z}}, with effective degrees of freedom from the temporal smoothness (Friston et "
    "al. 1994)",
    "ttest": "the test for a known signal (Ardekani and Kanno 1998), which assumes white noise",
    "subspace": "the F test for a signal subspace (Ardekani and Kanno 1998), which assumes white "
    "noise",
    "complex": "a likelihood ratio test on magnitude and constant phase (Rowe)",
}
_THRESHOLDS = {
    "uncorrected": "p < {}, uncorrected",
    "bonferroni": "a family-wise error rate of {} (Bonferroni)",
    "fdr": "a false discovery rate of {} (Benjamini and Hochberg 1995)",
    "rft": "a family-wise error rate of {} from random fields (Friston et al. 1994)",
    "permutation": "a family-wise error rate of {} from permuted residuals (Rowe)",
    "permutation-fdr": "a false discovery rate of {} from permuted residuals (Rowe)",
    "anytime": "an error rate of {} per voxel over all looks (e-values)",
    "anytime-bonferroni": "a family-wise error rate of {} over all looks (e-values)",
    "anytime-fdr": "a false discovery rate of {} at any stopping time (e-BH)",
    "rho": "a correlation of {}",
    "z": "z = {}",
}
# A sentence for each of these options that is set.
_STEPS = {
    "discard": "The first {discard} volumes were discarded.",
    "realign": "Volumes were realigned rigidly and resliced with cubic B-splines.",
    "fwhm": "Images were smoothed with a Gaussian of {fwhm:g} mm FWHM.",
    "temporal_fwhm": "Data and design were smoothed in time by {temporal_fwhm:g} frames.",
    "stop_band": "An ideal filter removed {stop_band} Hz.",
    "design": "The design was given as a table.",
    "hrf": "Events were modelled with the response '{hrf}'.",
    "period": "The task's period was {period:g} s.",
    "slice_timing": "Each slice had a design for its own acquisition time.",
    "drift_order": "Drift was modelled by a polynomial of order {drift_order}.",
    "high_pass": "Cosines modelled drift slower than {high_pass:g} s.",
    "confounds": "Further confounds came from a table.",
    "motion_regressors": "The design held {motion_regressors} motion regressors.",
    "censor_spikes": "Frames flagged as spikes were censored.",
    "window": "Only the last {window} frames were fitted.",
    "magnitude_only": "The phase was not used.",
    "aic": "The subspace's dimension was chosen in each voxel by AIC.",
    "dof": "{dof:g} effective degrees of freedom were assumed.",
    "z_fwhm": "The z map was smoothed by {z_fwhm:g} mm FWHM.",
    "end_on_stop": "The run was set to end once the rule {stop_on} was met, at a level of "
    "{stop_level:g}.",
}


def methods_paragraph(summary: Mapping[str, Any]) -> tuple[str, dict[str, str]]:
    """Describe the analysis; return the text and the works that it cites."""
    settings = summary["settings"] | {"stop_band": ", ".join(summary["settings"]["stop_band"])}
    method = _METHODS[settings["method"]].format(**settings)
    if settings["magnitude_only"]:
        method = "a likelihood ratio test on the magnitude (Rowe)"
    sentences = [f"The data were analysed with nipype-rtstats {summary['package_version']}."]
    sentences += [text.format(**settings) for name, text in _STEPS.items() if settings[name]]
    if settings["forgetting"] < 1:
        sentences.append(
            f"Frames were weighted by {settings['forgetting']:g} to the power of their age."
        )
    sentences.append(f"Each of {summary['n_voxels']} voxels was tested with {method}.")
    if "runs" in summary:
        sentences.append(
            f"{len(summary['runs'])} runs were combined by fixed effects, with equal weights."
        )
    if summary["contrasts"]:
        kind, _, level = settings["threshold"].partition(":")
        two = any(contrast.get("two_sided") for contrast in summary["contrasts"].values())
        sides = ", two-sided where z is signed" if two else ""
        sentences.append(f"Maps were thresholded at {_THRESHOLDS[kind].format(level)}{sides}.")
    else:
        sentences[-1] = "No contrast was tested."
    text = " ".join(sentences)
    return text, {key: work for key, work in _WORKS.items() if key in text}
