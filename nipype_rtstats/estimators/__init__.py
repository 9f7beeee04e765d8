"""One class per method. Each absorbs frames at constant cost and can be tested at any time."""

from nipype_rtstats.estimators.ar import AR
from nipype_rtstats.estimators.base import Estimator
from nipype_rtstats.estimators.constant_phase import Complex, Magnitude
from nipype_rtstats.estimators.correlation import Correlation
from nipype_rtstats.estimators.ols import OLS
from nipype_rtstats.estimators.pooled.estimator import PooledAR
from nipype_rtstats.estimators.rkf import RKF
from nipype_rtstats.estimators.slicewise import SliceWise
from nipype_rtstats.estimators.spmz import SPMZ
from nipype_rtstats.estimators.statistic import Statistic
from nipype_rtstats.estimators.subspace import Subspace
from nipype_rtstats.estimators.ttest import TTest
from nipype_rtstats.estimators.windowed import Windowed

__all__ = [
    "AR",
    "OLS",
    "RKF",
    "SPMZ",
    "Complex",
    "Correlation",
    "Estimator",
    "Magnitude",
    "PooledAR",
    "SliceWise",
    "Statistic",
    "Subspace",
    "TTest",
    "Windowed",
]
