"""One class per method. Each absorbs frames at constant cost and can be tested at any time."""

from nipype_rtstats.estimators.ar import AR
from nipype_rtstats.estimators.base import Estimator
from nipype_rtstats.estimators.ols import OLS
from nipype_rtstats.estimators.rkf import RKF
from nipype_rtstats.estimators.statistic import Statistic

__all__ = ["AR", "OLS", "RKF", "Estimator", "Statistic"]
