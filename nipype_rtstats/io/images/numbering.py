"""The series and number that an image's file name gives."""

import re

from nipype_rtstats.io.stored import Series

# SPM's DICOM import: series, acquisition, instance and, optionally, echo.
_SPM_NAME = re.compile(r"(.*-\d{4}-)(\d{5})-\d{6}((?:-\d+)?)")
_LAST_NUMBER = re.compile(r"(.*?)(\d+)(\D*?(?:(?:echo-?|_e)\d+\D*)?)")
_SECONDARY = re.compile(
    r"(?<![a-z])(mask|roi|mean|anat|t1w|sbref|moco|localizer)(?![a-z])", re.IGNORECASE
)
_PHASE = re.compile(r"(?<![a-z])(phase|ph)(?![a-z])", re.IGNORECASE)


def numbered_stem(stem: str) -> tuple[Series, int] | None:
    """The series and number in a file name without its suffix; None if it has no number."""
    match = _SPM_NAME.fullmatch(stem) or _LAST_NUMBER.fullmatch(stem)
    if not match:
        return None
    label = f"{match[1]}#{match[3]}"
    later_echo = re.search(r"(?:echo-?|_e)(\d+)", match[3])
    secondary = bool(_SECONDARY.search(label) or (later_echo and int(later_echo[1]) > 1))
    aliases = (match[1], match[1].rstrip("-_. "))
    phase = bool(_PHASE.search(label))
    series = Series(label, label, aliases, None, secondary or phase, phase and not secondary)
    return series, int(match[2])
