"""The table of methods. Each has a file, and no other module compares a method's name."""

from nipype_rtstats.methods.ar import AutoregressiveMethod
from nipype_rtstats.methods.base import Method
from nipype_rtstats.methods.constant_phase import ComplexMethod
from nipype_rtstats.methods.correlation import CorrelationMethod
from nipype_rtstats.methods.ols import LeastSquaresMethod
from nipype_rtstats.methods.rkf import KalmanMethod
from nipype_rtstats.methods.spmz import SpmzMethod
from nipype_rtstats.methods.subspace import SubspaceMethod
from nipype_rtstats.methods.ttest import KnownSignalMethod

METHODS: dict[str, type[Method]] = {}


def register(method: type[Method]) -> type[Method]:
    """Offer a method in the commands, the runner, settings files and workflows."""
    if METHODS.setdefault(method.name, method) is not method:
        raise ValueError(f"There is a method called {method.name!r} already.")
    return method


def methods_that_allow(feature: str) -> tuple[str, ...]:
    """Name the methods that work with a feature."""
    return tuple(name for name, method in METHODS.items() if feature in method.allows)


register(AutoregressiveMethod)
register(LeastSquaresMethod)
register(KalmanMethod)
register(CorrelationMethod)
register(SpmzMethod)
register(KnownSignalMethod)
register(SubspaceMethod)
register(ComplexMethod)
