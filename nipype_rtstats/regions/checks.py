"""What can be checked and worked out about the spaces of regions before any volume has come."""

from collections.abc import Iterable

from nipype_rtstats._errors import InputError
from nipype_rtstats.io.images.reading import read_volume
from nipype_rtstats.io.run import Grid
from nipype_rtstats.preprocess.realign import Realigner
from nipype_rtstats.regions.locator import open_anatomy, register_anatomy
from nipype_rtstats.regions.masks import RegionSource, read_mask
from nipype_rtstats.regions.placement import needs_template, says_mni
from nipype_rtstats.regions.registration import finite_magnitude
from nipype_rtstats.settings.analysis import Settings
from nipype_rtstats.settings.region_specs import ANAT, MNI


def check_spaces(settings: Settings) -> None:
    """Refuse a reference or a T1 that cannot be registered, and a file in the wrong space."""
    if settings.reference:
        volume, grid = read_volume(settings.reference)
        try:
            Realigner(finite_magnitude(volume), grid.affine)
        except InputError as error:
            raise InputError(f"{settings.reference} cannot be the reference. {error}") from error
    if not settings.anatomy:
        return
    open_anatomy(settings.anatomy)
    for path in [spec.path for spec in settings.region_specs() if spec.space == ANAT and spec.path]:
        if says_mni(read_volume(path)[1]) and not says_mni(read_volume(settings.anatomy)[1]):
            raise InputError(
                f"{path} says that it is in MNI space, and the T1 does not. Give it as "
                "NAME=mni:FILE."
            )


def prepare_spaces(settings: Settings) -> None:
    """Do the slow registrations that need no run, so that no frame waits for them."""
    for space in sorted({spec.space for spec in settings.region_specs() if spec.space}):
        if not settings.reference:
            open_anatomy(settings.anatomy).prepare(mni=space == MNI)
            continue
        volume, grid = read_volume(settings.reference)
        if space == ANAT or not says_mni(grid):
            register_anatomy(space, settings.anatomy, volume, grid)


def needs_registration(settings: Settings, regions: Iterable[RegionSource], run: Grid) -> bool:
    """Tell whether the first good volume may have to wait for one."""
    masks = [] if settings.mask in ("auto", "all") else [read_mask(settings.mask)]
    return bool(settings.reference) or any(
        source.spec.space or needs_template(source, run) for source in [*regions, *masks]
    )
