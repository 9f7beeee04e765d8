"""Writing each region as it was placed in the run."""

import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import nibabel as nib
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError

from nipype_rtstats._types import Array
from nipype_rtstats.io.images.writing import write_image
from nipype_rtstats.io.run import Grid
from nipype_rtstats.results.output_folder import OutputFolder


def write_regions(
    masks: Mapping[str, Array], grid: Grid, folder: OutputFolder, inputs: Sequence[Path]
) -> dict[str, str | None]:
    """Write regions/NAME.nii.gz; return each path from `folder`, or None if its name was taken.

    Users keep their own files in folders of that name, so only what an earlier run wrote, as its
    header shows, is ever replaced or removed; and not even that if it is one of the `inputs`.
    """
    regions = OutputFolder(folder.path / "regions", folder.prefix)
    mark = f"region placed by rtstats {zlib.crc32(folder.prefix.encode()):08x}"
    given = {path.resolve() for path in inputs}
    for path in list(regions.path.glob("*.nii.gz")):
        if path.resolve() not in given and _description(path) == mark:
            path.unlink()
    written: dict[str, str | None] = dict.fromkeys(masks)
    if regions.path.is_file():
        return written
    for name, mask in masks.items():
        if not (path := regions.file(f"{name}.nii.gz")).exists():
            regions.create()
            write_image(path, mask, grid, description=mark)
            written[name] = f"regions/{path.name}"
    return written


def _description(path: Path) -> str:
    try:
        return nib.Nifti1Image.from_filename(path).header["descrip"].item().decode()
    except (
        OSError,
        EOFError,
        ValueError,
        zlib.error,
        ImageFileError,
        HeaderDataError,
        WrapStructError,
    ):
        return ""
