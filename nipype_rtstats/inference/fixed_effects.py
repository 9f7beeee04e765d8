"""Combining the runs of one subject."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.estimators import Statistic
from nipype_rtstats.estimators.running.submodels import ratio


def average_effects(effects: Array, variances: Array, dofs: Sequence[Any]) -> Statistic:
    """Test the mean effect over runs (the first axis), with Satterthwaite's degrees of freedom.

    The runs count equally. Weights from estimated variances would make the test liberal.
    """
    effect, variance = effects.mean(axis=0), variances.sum(axis=0) / len(effects) ** 2
    value, maps = ratio(effect, np.sqrt(variance)), {"effect": effect, "variance": variance}
    spread = sum(
        (each / len(effects) ** 2) ** 2 / dof for each, dof in zip(variances, dofs, strict=True)
    )
    if not np.any(spread):
        return Statistic("z", value, maps=maps)
    return Statistic("t", value, np.maximum(ratio(variance**2, np.asarray(spread)), 1.0), maps=maps)


def average_scores(scores: Array) -> Statistic:
    """Combine z maps that have no effect, such as those of F tests, by Stouffer's method."""
    return Statistic("z", scores.sum(axis=0) / np.sqrt(len(scores)))
