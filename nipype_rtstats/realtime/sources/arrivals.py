"""How late and how regularly a source's volumes arrive."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Arrivals:
    """The times at which volumes were complete, in seconds, by their numbers.

    The scanner's clock is not ours, so lateness counts from the best volume: the one that came
    soonest after its place on a grid of TRs.
    """

    tr: float | None
    times: dict[int, float] = field(default_factory=dict)

    def intervals(self) -> list[float]:
        """Return the seconds per volume between each arrival and the next."""
        return (np.diff(list(self.times.values())) / np.diff(list(self.times))).tolist()

    def lateness(self) -> list[float]:
        """Return how much later each volume came than the best one did; nothing without a TR."""
        if not self.tr or not self.times:
            return []
        delays = np.array([at - volume * self.tr for volume, at in self.times.items()])
        return (delays - delays.min()).tolist()

    def n_missing(self) -> int:
        """Count the volumes that never came, between those that did."""
        return max(self.times) - min(self.times) + 1 - len(self.times) if self.times else 0
