"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit

# The "nnan" and "ninf" flags of fastmath=True would break every test for a bad voxel.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a serial function that releases the GIL, cached on disk where that is possible."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # a read-only install with no writable home
        return njit(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into its callers, so that its values stay in registers."""
    return njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
