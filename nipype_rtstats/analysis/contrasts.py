"""The contrasts that a run is tested with, by name."""

from collections.abc import Mapping

import numpy as np

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.methods import METHODS
from nipype_rtstats.analysis.settings import Settings
from nipype_rtstats.design import Design


def name_contrasts(
    settings: Settings, expressions: Mapping[str, str], design: Design
) -> dict[str, Array]:
    """Read `expressions` and the options, or else take each condition against baseline."""
    contrasts = {name: design.contrast(text) for name, text in expressions.items()}
    for given in settings.contrast:
        name, equals, expression = (part.strip() for part in given.partition("="))
        if not equals or given in design.conditions:
            name = expression = given.strip()
        if not name or name in contrasts:
            raise InputError(
                f"The contrast {given!r} needs a name of its own. Write NAME=EXPR, such as "
                "faces=face-house."
            )
        contrasts[name] = design.contrast(expression)
    defaults = design.default_contrasts()
    if settings.method == "subspace" and len(defaults) > 1:  # a given basis is tested as a whole
        defaults = {"task": np.vstack(list(defaults.values()))}
    return contrasts or defaults


def split_by_delay(
    contrasts: dict[str, Array], design: Design
) -> tuple[dict[str, Array], list[list[int]]]:
    """Make a contrast of its own for each delay; also return the regressors of each delay."""
    columns = [rows.argmax(axis=1) for rows in design.default_contrasts().values()]
    groups = np.transpose(columns).tolist()
    if len(groups) < 2:
        return contrasts, []
    suffixes = [design.names[group[0]].removeprefix(design.conditions[0]) for group in groups]
    split: dict[str, Array] = {}
    for name, weights in contrasts.items():
        if len(weights) == len(groups):
            split |= {
                name + suffix: row[None] for suffix, row in zip(suffixes, weights, strict=True)
            }
        else:
            split[name] = weights
    return split, groups


def needs_one_row(settings: Settings) -> str | None:
    """Name the choice that rules out F tests, if there is one."""
    choices = {
        settings.method: METHODS[settings.method].one_row,
        "--z-fwhm": settings.z_fwhm,
        "An anytime threshold": settings.threshold.strip().lower().startswith("anytime"),
        "--stop-on": settings.stop_on,
    }
    return next((name for name, made in choices.items() if made), None)
