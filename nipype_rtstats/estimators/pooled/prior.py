"""What all voxels together say about the noise of each: empirical Bayes.

A voxel's partial autocorrelations k are pooled as u = 2 tan(arcsin(k) / 2), whose sampling error
hardly depends on k. With the mean m of u over the voxels, and its sampling covariance N, a voxel
gets m + B (u - m), where B = I - N cov(u)^-1 is the share of the spread that is no sampling error.
"""

from typing import NamedTuple

import numpy as np

from nipype_rtstats._types import Array
from nipype_rtstats.estimators.pooled import levinson
from nipype_rtstats.estimators.running.forgetting import ForgettingSums
from nipype_rtstats.estimators.running.sums import RunningSums
from nipype_rtstats.kernels.lanes import WIDTH
from nipype_rtstats.kernels.pooled import own_estimates

_LEAST_GAIN = 0.03
_LEAST_INFORMATION = 0.05  # the share that is taken to survive, however much the design hides
# Autocovariances beyond lag P count from the first of these residual degrees of freedom per lag,
# and in full from the second. With fewer, they make the estimate unstable.
_TAIL_FROM, _TAIL_IN_FULL = 12.0, 24.0


class LagForms(NamedTuple):
    """What the design and the gaps do to lag products, in the regressors that add to the rank.

    Attributes
    ----------
    plain : (3 P + 1, n, n)
        Q'T[k]Q, where T[0] is the identity.
    weighted
        The same with the frames' weights; `plain` itself if those are equal.
    total, ends
        The sum of the weights, and that sum over the ends of the unbroken stretches.
    effective, dof
        The effective numbers of frames and of residual degrees of freedom.
    """

    plain: Array
    weighted: Array
    total: float
    ends: float
    effective: float
    dof: float

    @classmethod
    def of(cls, sums: RunningSums, order: int) -> "LagForms":
        """Read sums that hold the mirrored lag matrices up to at least three times the order."""
        active = sums.active
        chosen = np.ix_(np.arange(3 * order + 1), active, active)
        plain = weighted = np.concatenate([np.eye(sums.n_regressors)[None], sums.forms])[chosen]
        total = effective = float(sums.n_frames)
        ends = 2.0 * sums.counts[1]
        if isinstance(sums, ForgettingSums):
            weighted, total = sums.weighted[chosen], sums.totals[0]
            ends, effective = sums.totals[2] + sums.totals[4], total**2 / sums.totals[1]
        return cls(plain, weighted, total, min(ends, total / order), effective, sums.effective_dof)

    @property
    def order(self) -> int:
        """P."""
        return len(self.plain) // 3


class Prior(NamedTuple):
    """All that `kernels.pooled.fit_pooled` needs to know of the other voxels.

    Attributes
    ----------
    unbias : (P + 1, P + 1)
        Takes a voxel's lag products to autocovariances that are free of the design's bias.
    bias : (2, P)
        A factor and a term for each partial autocorrelation, against the bias of a ratio.
    gain, offset
        B, and (I - B) m.
    errors : (P, P)
        Independent errors of a1 to aP after pooling, as rows, each one standard error in size.
    whitener
        The whitening filter at m.
    divisor
        What the whitened residuals' sum of squares is expected to be, in unit noise.
    """

    unbias: Array
    bias: Array
    gain: Array
    offset: Array
    errors: Array
    whitener: Array
    divisor: float


def find_prior(products: Array, forms: LagForms, shared: float) -> Prior:
    """Pool the voxels.

    Parameters
    ----------
    products : (P + 1, voxels)
        The lag products e'T[k]e over e'e, of a sample of the voxels that have noise.
    shared
        The share of a voxel's sampling error that it has in common with the others.
    """
    order = forms.order
    seen_whole = _products_of_noise(forms)
    unbias = _unbias(products.mean(axis=1), seen_whole + _taken_by_design(forms), forms)
    bias = np.array([np.ones(order), np.arange(order) % 2 / forms.dof])
    bias[0, 0] += 2 / forms.dof
    u = _own_estimates(products, unbias, bias)
    mean = u.mean(axis=1)

    reflections = mean / (1 + mean**2 / 4)
    whitener = levinson.whitener_of(reflections)
    covariances = levinson.covariances_of(reflections)
    by_u = (1 - mean**2 / 4) / (1 + mean**2 / 4) ** 2
    slopes = by_u[:, None] * levinson.whitener_slopes(reflections)
    sampling = _sampling_errors(whitener, slopes, covariances, forms)

    common = min(1 / u.shape[1] + shared, 1.0)
    scaled = np.linalg.solve(sampling, u - mean[:, None])
    spreads, axes = np.linalg.eigh(scaled @ scaled.T / u.shape[1])
    gains = np.maximum(1 - (1 - common) / np.maximum(spreads, 1e-9), _LEAST_GAIN)
    if u.shape[1] < order + 4:  # too few to show a spread
        gains[:] = 1.0
    directions = sampling @ axes
    gain = (directions * gains) @ np.linalg.inv(directions)
    errors = (directions * np.sqrt(gains * (1 - common) + common)).T @ slopes[:, 1:]

    w = levinson.lag_weights(whitener)
    fitted = np.linalg.solve(_mixed(w, forms.plain), _mixed(w, forms.weighted)).trace()
    divisor = max(w @ seen_whole[:, : order + 1] @ covariances - fitted, (forms.total - fitted) / 2)
    return Prior(unbias, bias, gain, mean - gain @ mean, errors, whitener, float(divisor))


def _mixed(w: Array, forms: Array) -> Array:
    """Return sum(w[k] forms[k]), for one w or a row of them each."""
    span, n = w.shape[-1], forms.shape[1]
    return (w @ forms[:span].reshape(span, -1)).reshape(*w.shape[:-1], n, n)


def _products_of_noise(forms: LagForms) -> Array:
    """Return what the autocovariance at each lag to 2 P adds to each lag product of the noise."""
    expected = np.zeros((forms.order + 1, 2 * forms.order + 1))
    expected[0, 0] = forms.total
    for k in range(1, forms.order + 1):
        expected[k, k] = 2 * forms.total - forms.ends * k
        for i in range(k):  # at each end, k products pair a frame with a nearer one than lag k
            expected[k, abs(k - 1 - 2 * i)] += forms.ends
    return expected


def _taken_by_design(forms: LagForms) -> Array:
    """Return what fitting the design changes in those.

    With R = I - QQ', that is tr(R T[k] R T[j]) - tr(T[k] T[j]). Mirrored lag matrices obey
    T[k] T[j] = T[k + j] + T[|k - j|], if T[0] stands for 2 I there.
    """
    k, j = np.arange(forms.order + 1)[:, None], np.arange(2 * forms.order + 1)
    traces = forms.weighted.trace(axis1=1, axis2=2)
    traces[0] *= 2
    once = (traces[k + j] + traces[np.abs(k - j)]) / ((1 + (k == 0)) * (1 + (j == 0)))
    twice = (
        forms.plain[: len(k)].reshape(len(k), -1) @ forms.weighted[: len(j)].reshape(len(j), -1).T
    )
    return twice - 2 * once


def _unbias(typical: Array, expected: Array, forms: LagForms) -> Array:
    """Invert `expected`, continuing a voxel's autocovariances beyond P as the typical one's do."""
    order = forms.order
    plain = np.linalg.pinv(expected[:, : order + 1])
    trust = np.clip((forms.dof / order - _TAIL_FROM) / (_TAIL_IN_FULL - _TAIL_FROM), 0, 1)
    if not trust:
        return plain
    whitener = levinson.whitener_of(levinson.reflections_of(plain @ typical))
    continued = np.eye(2 * order + 1, order + 1)
    for lag in range(order + 1, 2 * order + 1):
        continued[lag] = -whitener[:0:-1] @ continued[lag - order : lag]
    continued[order + 1 :] *= trust * np.linspace(1, 0, order + 2)[1:-1, None]
    return np.linalg.inv(expected @ continued)


def _own_estimates(products: Array, unbias: Array, bias: Array) -> Array:
    """Return u (P, voxels)."""
    span, count = products.shape
    padded = np.ones((span, -(-count // WIDTH) * WIDTH))
    padded[:, :count] = products
    blocked = np.ascontiguousarray(padded.reshape(span, -1, WIDTH).swapaxes(0, 1))
    out = np.empty((len(blocked), span - 1, WIDTH))
    own_estimates(blocked, unbias, bias, out)
    return out.swapaxes(0, 1).reshape(span - 1, -1)[:, :count]


def _sampling_errors(whitener: Array, slopes: Array, covariances: Array, forms: LagForms) -> Array:
    """Return a root S of N = S S', from the information in the restricted likelihood.

    That is the information in noise that is seen whole, less what the design hides: above all the
    low frequencies, on which a block design's variance depends. The last parameter is the scale.
    """
    order, lags = forms.order, np.arange(forms.order)
    whole = np.zeros((order + 1, order + 1))
    whole[:-1, :-1] = slopes[:, 1:] @ covariances[np.abs(lags - lags[:, None])] @ slopes[:, 1:].T
    whole[-1, -1] = 0.5
    whole += 1e-12 * whole.trace() * np.eye(order + 1)
    w = levinson.lag_weights(whitener)
    both_ways = np.array([np.correlate(whitener, slope, "full") for slope in slopes])
    changes = np.vstack([both_ways[:, order:] + both_ways[:, order::-1], w])
    relative = np.linalg.inv(_mixed(w, forms.plain)) @ _mixed(changes, forms.plain)
    hidden = (
        0.5 * relative.reshape(order + 1, -1) @ relative.swapaxes(1, 2).reshape(order + 1, -1).T
    )
    # Under unequal weights a regressor costs less than one of the effective frames.
    hidden *= (forms.effective - forms.dof) / forms.plain.shape[1]
    unit = np.linalg.inv(np.linalg.cholesky(forms.effective * whole))
    lost, axes = np.linalg.eigh(unit @ hidden @ unit.T)
    root = (unit.T @ axes / np.sqrt(np.maximum(1 - lost, _LEAST_INFORMATION)))[:-1]
    return np.linalg.qr(root.T).R.T
