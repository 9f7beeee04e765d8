"""From settings and a paradigm to a design and named contrasts."""

import math
from dataclasses import dataclass

from nipype_rtstats._errors import InputError
from nipype_rtstats._types import Array
from nipype_rtstats.analysis.methods import METHODS
from nipype_rtstats.analysis.paradigm import Paradigm
from nipype_rtstats.analysis.settings import Settings, StreamSettings
from nipype_rtstats.design import Design
from nipype_rtstats.io.run import RunInfo


@dataclass(frozen=True, eq=False)
class Model:
    """The design of one run, with the choices that were left to the defaults filled in."""

    design: Design
    contrasts: dict[str, Array]
    tr: float | None
    hrf: str | None = None
    drift_order: int | None = None
    warnings: tuple[str, ...] = ()


def build_model(settings: Settings, paradigm: Paradigm, info: RunInfo) -> Model:
    """Check the paradigm against the run, and make its model."""
    tr = settings.tr or info.tr
    if tr is None and paradigm.events:
        raise InputError(
            f"The TR of {info.name} is in neither its header nor a sidecar. Give it with --tr."
        )
    planned = settings.frames if isinstance(settings, StreamSettings) else None
    n_volumes = min(filter(None, (info.n_volumes, planned)), default=None)
    if n_volumes is not None and settings.discard >= n_volumes:
        raise InputError(
            f"--discard {settings.discard} leaves none of the {n_volumes} volumes of {info.name}."
        )
    end = info.start_time + info.n_volumes * tr if info.n_volumes and tr else None
    warnings = paradigm.check(settings, info.n_volumes, end)
    if tr and info.tr and not math.isclose(tr, info.tr, rel_tol=1e-3):
        warnings.append(f"--tr {tr:g} is used, although {info.name} says {info.tr:g} s.")
    if tr is None and settings.high_pass:
        raise InputError("--high-pass needs the TR. Give it with --tr.")

    if paradigm.table:
        design = Design.from_table(paradigm.table, confounds=paradigm.confounds or None)
        if not any((column == column[0]).all() and column[0] for column in paradigm.table.values()):
            warnings.append("The design has no constant column, and none is added.")
        return Model(design, _contrasts(settings, design), tr, warnings=tuple(warnings))
    method = METHODS[settings.method]
    hrf, order = settings.hrf or method.hrf, settings.drift_order
    if order is None:
        order = 0 if settings.high_pass else method.drift_order
    design = Design.from_events(
        paradigm.events,
        tr or 1.0,  # without events, time matters only as a count of volumes
        hrf=hrf,
        drift_order=order,
        high_pass=settings.high_pass,
        n_volumes=n_volumes,
        confounds=paradigm.confounds,
        discard=settings.discard,
        start_time=info.start_time,
    )
    return Model(design, _contrasts(settings, design), tr, hrf, order, tuple(warnings))


def _contrasts(settings: Settings, design: Design) -> dict[str, Array]:
    contrasts = {}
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
    return contrasts or design.default_contrasts()
