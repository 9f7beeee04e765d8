"""Saved states: flat dictionaries of arrays, with a format version."""

from collections.abc import Mapping

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array

STATE_VERSION = 1


def state_header(estimator: object) -> dict[str, Array]:
    """Start a saved state with its format version and its method."""
    return {"version": np.array(STATE_VERSION), "method": np.array(type(estimator).__name__)}


def check_header(estimator: object, state: Mapping[str, Array]) -> None:
    """Refuse a state of another method or of a later format."""
    for name, expected in state_header(estimator).items():
        if name not in state or state[name] != expected:
            raise InputError(
                f"The saved state has {name} {state.get(name)}, where {expected} is needed."
            )


def copy_arrays(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Copy arrays that will go on changing."""
    return {name: array.copy() for name, array in arrays.items()}


def restore_arrays(targets: Mapping[str, Array], state: Mapping[str, Array]) -> None:
    """Overwrite arrays with their saved namesakes, once all of those are seen to fit."""
    for name, target in targets.items():
        if name not in state or np.shape(state[name]) != target.shape:
            raise InputError(
                f"The saved state has no {name!r} of shape {target.shape}. "
                "It comes from an analysis with other sizes or options."
            )
    for name, target in targets.items():
        target[...] = state[name]


def nest(part: str, state: Mapping[str, Array]) -> dict[str, Array]:
    """Name a part's state for a place inside another."""
    return {f"{part}.{name}": array for name, array in state.items()}


def unnest(part: str, state: Mapping[str, Array]) -> dict[str, Array]:
    """Take a part's state out again."""
    return {name[len(part) + 1 :]: state[name] for name in state if name.startswith(f"{part}.")}
