"""The outcome of testing one contrast."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import special

from nipype_rtstats._types import Array
from nipype_rtstats.estimators import scores


@dataclass(frozen=True, eq=False)
class Statistic:
    """What an estimator's ``test`` returns: one contrast, tested in every voxel.

    Arrays are flat, with the voxels in the frames' order. `z` and `p` are computed when first read.

    Attributes
    ----------
    kind
        The null distribution of `value`, which is ``t``, ``F``, ``z`` or ``chi2``.
    value
        The statistic, one per voxel. Voxels without noise or with a non-finite value hold zero.
    dof
        Denominator degrees of freedom: one number, one per voxel, or infinity.
    rank
        Numerator degrees of freedom: the number of independent rows of the contrast. One per
        voxel where the method chooses it.
    maps
        Whatever else the method estimates per voxel, such as ``effect`` and ``variance``.
    details
        What it estimates for all voxels together.
    information
        The noise's variance over the effect's, where anytime-valid inference is possible.
    provisional
        Whether the frames are still too few for the p-values to be trusted.

    Examples
    --------
    >>> Statistic("t", np.array([2.0, -4.0]), dof=20).p.round(4)
    array([0.0593, 0.0007])
    """

    kind: Literal["t", "F", "z", "chi2"]
    value: Array
    dof: Array | float = np.inf
    rank: Any = 1
    maps: Mapping[str, Array] = field(default_factory=dict)
    _: KW_ONLY
    details: Mapping[str, float] = field(default_factory=dict)
    information: Array | float | None = None
    provisional: bool = False
    _tempering: float = field(default=1.0, repr=False)
    _threads: int = field(default=1, repr=False)

    @property
    def signed(self) -> bool:
        """Whether the sign of `z` is that of the effect. If not, only large `z` is evidence."""
        return self.kind in ("t", "z")

    @cached_property
    def z(self) -> Array:
        """The standard normal score with the same tail probability. Always finite."""
        if self.kind == "t":
            return scores.t_to_z(self.value, self.dof, self._threads)
        if self.kind == "F":
            return scores.f_to_z(self.value, self.rank, self.dof, self._threads)
        return self.value if self.kind == "z" else scores.chi2_to_z(self.value, self.rank)

    @cached_property
    def p(self) -> Array:
        """The p-value, which is two-sided where `z` is signed, and else the upper tail."""
        return 2.0 * special.ndtr(-np.abs(self.z)) if self.signed else special.ndtr(-self.z)
