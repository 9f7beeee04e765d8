"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba

_njit: Any = numba.njit  # its stubs lack some of the options

# The "nnan" and "ninf" flags of fastmath=True would break every test for a bad voxel.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a serial function that releases the GIL, cached on disk where that is possible."""
    try:
        return _njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # a read-only install with no writable home
        return _njit(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into its callers, so that its values stay in registers.

    It cannot allocate, and so needs no reference counts either.
    """
    return _njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)
