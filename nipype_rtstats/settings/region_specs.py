"""How ``--roi`` is spelled: a file or a sphere, with an optional name and space."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from nipype_rtstats._errors import InputError

MNI, ANAT = "mni", "anat"
_NAMED = re.compile(rf"(?:(\w[\w.-]*)=)?(?:({MNI}|{ANAT}):)?(.*)", re.DOTALL)
_NUMBERS = re.compile(r"[-+\d.,\s]*")


@dataclass(frozen=True)
class RegionSpec:
    """One value of ``--roi``.

    Attributes
    ----------
    name
        None for a file that gives its own name.
    space
        `MNI`, `ANAT`, or None for that of the reference, or else of the run.
    path, sphere
        The file; or the centre and the radius, in millimetres.
    """

    name: str | None
    space: str | None
    path: str | None
    sphere: tuple[float, ...] | None = None

    @classmethod
    def parse(cls, text: str, folder: Path = Path()) -> "RegionSpec":
        """Read one. Whatever names a file in `folder` is that file, even with ``=`` in its name."""
        match = _NAMED.fullmatch(text)
        if match is None or _exists(folder / text):
            return cls(None, None, text)
        name, space, rest = match.groups()
        if not _NUMBERS.fullmatch(rest):
            return cls(name, space, str(Path(rest).expanduser()) if rest[:2] == "~/" else rest)
        try:
            sphere = tuple(map(float, rest.split(",")))
        except ValueError:
            sphere = ()
        if not (name and space == MNI and len(sphere) == 4 and 0 < sphere[3] < math.inf):
            raise InputError(
                f"--roi is {text!r}. Give a file, or a sphere as NAME=mni:X,Y,Z,RADIUS in "
                "millimetres, such as amygdala=mni:-23,-5,-18,7."
            )
        return cls(name, space, None, sphere)

    def spelled(self, path: str | None) -> str:
        """Write it as ``--roi`` takes it, with `path` in the place of its file."""
        what = ",".join(map(str, self.sphere)) if self.sphere else path
        name = f"{self.name}=" if self.name else ""
        return f"{name}{self.space}:{what}" if self.space else f"{name}{what}"


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:  # whoever reads the file says why
        return False


def counted_from(folder: Path, text: str) -> str:
    """Return a value of ``--roi`` whose file, if it has one, is counted from `folder`."""
    spec = RegionSpec.parse(text, folder)
    return spec.spelled(str(folder / Path(spec.path).expanduser())) if spec.path else text
