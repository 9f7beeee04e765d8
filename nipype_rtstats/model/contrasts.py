"""The contrasts that a run is tested with, by name."""

from collections.abc import Mapping

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.design import Design
from nipype_rtstats.settings.analysis import Settings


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
    method = settings.detector
    contrasts = method.tested_contrasts(contrasts or method.default_contrasts(design), design)
    one_row = needs_one_row(settings)
    for name, weights in contrasts.items():
        if len(weights) > 1 and one_row:
            raise InputError(
                f"{one_row} takes contrasts of one row, and {name!r} has {len(weights)}."
            )
    return contrasts


def needs_one_row(settings: Settings) -> str | None:
    """Name the choice that rules out F tests, if there is one."""
    choices = {
        settings.method: settings.detector.one_row,
        "--z-fwhm": settings.z_fwhm,
        "An anytime threshold": settings.threshold.strip().lower().startswith("anytime"),
        "--stop-on": settings.stop_on,
    }
    return next((name for name, made in choices.items() if made), None)
