"""Results for a program that was written for AFNI's feedback."""

import math

from nipype_rtstats.realtime.afni import FeedbackLink
from nipype_rtstats.realtime.result import FrameResult


class AfniSink:
    """Speaks AFNI's receiver protocol. `value` is the field of each region that is sent."""

    def __init__(self, address: str, value: str) -> None:
        self._link, self._value = FeedbackLink(address), value

    def send(self, result: FrameResult) -> None:
        """Send motion and regions. What is unknown goes as zero, which any receiver can take."""
        values = [getattr(region, self._value) for region in result.regions.values()]
        known = [value if math.isfinite(value) else 0.0 for value in values]
        self._link.send(result.motion or [0.0] * 6, known)

    def close(self) -> None:
        """Say goodbye."""
        self._link.close()
