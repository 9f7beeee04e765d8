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
        Settings that are passed to that class under their own names.
    hrf, drift_order
        Defaults for the design.
    """

    estimator: str
    options: tuple[str, ...] = ()
    hrf: str = "spm"
    drift_order: int = 3


METHODS = {
    "ar": Method("AR"),
    "ols": Method("OLS"),
    "rkf": Method("RKF", ("refinements",)),
}
