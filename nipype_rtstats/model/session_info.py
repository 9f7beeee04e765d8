"""Reading the model and the contrasts in the form that Nipype's FSL and SPM interfaces take."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.design.events import Event, check_event


def session_scans(session: Mapping[str, Any]) -> list[str]:
    """Return a session's images. SPM's ``image.nii,1`` names a volume of one image."""
    scans = [str(scan) for scan in np.ravel(session.get("scans", []))]
    parts = [scan.rpartition(",") for scan in scans]
    if scans and all(path and number.isdecimal() for path, _, number in parts):
        return list(dict.fromkeys(path for path, _, _ in parts))
    return scans


def session_events(session: Mapping[str, Any], seconds_per_unit: float) -> Iterator[Event]:
    """Yield the events of each condition, and of each of its modulators under SPM's names."""
    for condition in session.get("cond") or ():
        name, onsets = str(condition["name"]), np.ravel(condition["onset"]) * seconds_per_unit
        durations = _per_event(condition, "duration", condition["duration"]) * seconds_per_unit
        heights = {name: _per_event(condition, "amplitudes", condition.get("amplitudes", 1.0))}
        modulators = [("time", condition.get("tmod") or 0, onsets / 60)]
        modulators += [(m["name"], m["poly"], m["param"]) for m in condition.get("pmod") or ()]
        for modulator, order, given in modulators:
            values = _per_event(condition, modulator, given)
            for power in range(1, int(order) + 1 if len(onsets) else 0):
                term = (values - values.mean()) ** power
                heights[f"{name}x{modulator}^{power}"] = term - term.mean()
        for column, amplitudes in heights.items():
            for onset, duration, amplitude in zip(onsets, durations, amplitudes, strict=True):
                yield check_event((onset, duration, column, amplitude))


def _per_event(condition: Mapping[str, Any], what: str, given: Any) -> Array:
    values, count = (
        np.ravel(np.asarray(1.0 if given is None else given, float)),
        np.size(condition["onset"]),
    )
    if len(values) not in (1, count):
        raise InputError(
            f"The condition {condition['name']!r} has {count} onsets but {len(values)} values of "
            f"{what}. Give one, or one per onset."
        )
    return np.broadcast_to(values, count)


def session_regressors(session: Mapping[str, Any]) -> dict[str, Array]:
    """Return the regressors that are not convolved. As in a table, NaN may only come first."""
    columns = {}
    for regressor in session.get("regress") or ():
        name, values = str(regressor["name"]), np.array(regressor["val"], float).ravel()
        if name in columns:
            raise InputError(f"Two regressors have the name {name!r}. Rename one.")
        values[:1] = np.nan_to_num(values[:1])
        columns[name] = values
    return columns


def contrast_expressions(contrasts: Sequence[Sequence[Any]]) -> dict[str, str]:
    """Turn ``(name, "T", conditions, weights)`` and ``(name, "F", T tuples)`` into expressions."""
    expressions = {str(contrast[0]): _expression(contrast) for contrast in contrasts}
    if len(expressions) < len(contrasts):
        raise InputError("Two contrasts have the same name. Rename one.")
    return expressions


def _expression(contrast: Sequence[Any]) -> str:
    match tuple(contrast):
        case _, "F", [_, *_] as rows:
            return "; ".join(map(_expression, rows))
        case name, "T", conditions, weights, *sessions if len(conditions) == len(weights) > 0:
            if sessions and len(set(sessions[0])) > 1:
                raise InputError(
                    f"The contrast {name!r} weighs its sessions. Fit those one by one."
                )
            scale = float(sessions[0][0]) if sessions else 1.0
            return " + ".join(
                f'{scale * float(w)!r} * "{c}"' for c, w in zip(conditions, weights, strict=True)
            )
    raise InputError(
        f"Cannot read the contrast {contrast!r}. Give (name, 'T', conditions, weights), with one "
        "weight per condition, or (name, 'F', a list of those)."
    )
