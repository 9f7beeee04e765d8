"""The table of methods."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """How the pipeline sets up a detector.

    Attributes
    ----------
    estimator
        The name of its class in `nipype_rtstats.estimators`.
    options
        Settings that are passed to that class under their own names, less ``ar_``.
    hrf, drift_order
        Defaults for the design.
    one_row
        Whether it can test only contrasts of one row.
    """

    estimator: str
    options: tuple[str, ...] = ()
    hrf: str = "spm"
    drift_order: int = 3
    one_row: bool = False


METHODS = {
    "ar": Method("AR", ("ar_order", "forgetting")),
    "ols": Method("OLS", ("forgetting",)),
    "rkf": Method("RKF", ("refinements",)),
    "correlation": Method("Correlation", ("confidence", "dof"), "square:4", 1),
    "spmz": Method("SPMZ", ("voxelwise", "temporal_fwhm"), "poisson:7.69", 0, one_row=True),
    "ttest": Method("TTest", ("noise_sd",), "square:4", 1, one_row=True),
    "subspace": Method("Subspace", ("aic",), drift_order=1),
    "complex": Method("Complex", ("null_value",)),
}
# Those for which the order of the frames does not matter.
WHITE_NOISE_METHODS = ("ols", "correlation", "ttest", "subspace", "complex")
SEQUENTIAL_METHODS = ("ar", "ols")
