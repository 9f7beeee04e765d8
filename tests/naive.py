"""Slow, obvious twins of the estimators. They share no code with the package."""

import numpy as np
from scipy import fft, linalg, optimize, signal


def ols(y, x, c):
    """Return t (or F), and for t the effect and its variance."""
    c = np.atleast_2d(c)
    scale = np.linalg.norm(x, axis=0)
    scale[scale == 0] = 1
    inverse = np.linalg.pinv(x / scale, rcond=1e-12) / scale[:, None]
    beta = inverse @ y
    dof = len(y) - np.linalg.matrix_rank(x / scale, tol=1e-12)
    noise = ((y - x @ beta) ** 2).sum(axis=0) / dof
    effect, spread = c @ beta, (c @ inverse) @ (c @ inverse).T
    if len(c) == 1:
        return effect[0] / np.sqrt(noise * spread[0, 0]), effect[0], noise * spread[0, 0]
    return (effect * np.linalg.solve(spread, effect)).sum(axis=0) / len(c) / noise, None, None


def rkf(y, x, c, refinements=3, prior=1e8, floor=-np.inf):
    """Table 1 of Roche et al. (2004) for one voxel, without its misprints. Returns z and a.

    nipy does not let quadratic forms in H1 fall below zero; `floor=0` imitates that.
    """
    n, p = x.shape
    beta0, s0, h0, c0 = np.zeros(p), prior * np.eye(p), np.zeros((p, p)), 0.0
    c1, g1, h1 = 0.0, np.zeros(p), np.zeros((p, p))
    for i in range(n):
        rho, k = y[i] - x[i] @ beta0, s0 @ x[i]
        v = 1 + x[i] @ k
        step = rho / v * k
        beta0, s0 = beta0 + step, s0 - np.outer(k, k) / v
        h0, c0 = h0 + np.outer(x[i], x[i]), c0 + rho**2 / (2 * v)
        if i:
            now, before = y[i] - x[i] @ beta0, y[i - 1] - x[i - 1] @ beta0
            c1 += g1 @ step + max(step @ h1 @ step, floor) / 2 + now * before / 2
            g1 = g1 + h1 @ step - (before * x[i] + now * x[i - 1]) / 2
            h1 = h1 + (np.outer(x[i], x[i - 1]) + np.outer(x[i - 1], x[i])) / 2
    gamma, beta = n / (n - 1), beta0
    for _ in range(refinements):
        d = beta - beta0
        refined0, refined1 = c0 + d @ h0 @ d / 2, c1 + g1 @ d + max(d @ h1 @ d, floor) / 2
        a = gamma * refined1 / refined0
        s = (np.eye(p) + 2 * gamma * a / (1 + a * a) * s0 @ h1) @ s0 / (1 + a * a)
        beta = beta0 + 2 * gamma * a * s @ g1
    noise = 2 * (1 - a * a) * refined0 / n
    c = np.atleast_2d(c)
    if len(c) > 1:
        return (c @ beta) @ np.linalg.solve(noise * c @ s @ c.T, c @ beta), a
    return (c @ beta)[0] / np.sqrt(noise * (c @ s @ c.T)[0, 0]), a


def differences(volumes):
    """The matrix that takes differences between consecutive volumes."""
    return np.diff(np.eye(len(volumes)), axis=0)[np.diff(volumes) == 1]


def reml(y, x, c):
    """Dense REML with numerical derivatives for one voxel. Returns t (or F), dof and a."""
    n, p = x.shape
    c, delta = np.atleast_2d(c), differences(np.arange(n))

    def fit(a):
        w = (1 - a) ** 2 * np.eye(n) + a * delta.T @ delta
        information = x.T @ w @ x
        beta = np.linalg.solve(information, x.T @ w @ y)
        q = (y - x @ beta) @ w @ (y - x @ beta)
        criterion = (n - p) * np.log(q) + np.linalg.slogdet(information)[1]
        covariance = q / (n - p) * c @ np.linalg.solve(information, c.T)
        return criterion - np.linalg.slogdet(w)[1], c @ beta, covariance

    options = {"method": "bounded", "bounds": (-0.9, 0.95), "options": {"xatol": 1e-9}}
    a, h, r = optimize.minimize_scalar(lambda a: fit(a)[0], **options).x, 1e-3, len(c)
    below, at, above = fit(a - h), fit(a), fit(a + h)
    uncertainty = 2 / max((below[0] - 2 * at[0] + above[0]) / h**2, (n - p) / 2)
    drift = (above[1] - below[1]) / (2 * h)
    change = np.linalg.solve(at[2], (above[2] - below[2]) / (2 * h))
    sensitivity = (np.trace(change) ** 2 + 6 * np.trace(change @ change)) / (r * (r + 6))
    dof = 1 / (1 / (n - p) + sensitivity * uncertainty / 2)
    covariance = at[2] + 2 * uncertainty * np.outer(drift, drift)
    if r == 1:
        return at[1][0] / np.sqrt(covariance[0, 0]), dof, a
    return at[1] @ np.linalg.solve(covariance, at[1]) / r, dof, a


def residual(values, columns):
    return values - columns @ np.linalg.lstsq(columns, values)[0]


def partial_correlation(y, reference, trends):
    """Eq. 2 of Cox et al. (1995): rho and the amplitude."""
    r, x = residual(reference, trends), residual(y, trends)
    return r @ x / np.sqrt((r @ r) * (x * x).sum(axis=0)), r @ x / (r @ r)


def subspace_f(y, basis, trends):
    """Eq. 17 of Ardekani and Kanno (1998), with the trends out of the basis too."""
    u, values, _ = np.linalg.svd(residual(basis, trends), full_matrices=False)
    u, x = u[:, values > 1e-9], residual(y, trends)
    signal, dof = u @ u.T @ x, len(y) - u.shape[1] - trends.shape[1]
    f = (signal**2).sum(axis=0) / u.shape[1] / (((x - signal) ** 2).sum(axis=0) / dof)
    return f, u.shape[1], dof, signal


def lag_one_between_cycles(y, period):
    """Each voxel's lag-one correlation in the differences between all pairs of cycles."""
    cycles = y.reshape(-1, period, y.shape[1])
    pairs = np.array([a - b for i, a in enumerate(cycles) for b in cycles[:i]])
    return 1 - (np.diff(pairs, axis=1) ** 2).mean(axis=(0, 1)) / (2 * (pairs**2).mean(axis=(0, 1)))


def spmz(y, reference, sigma):
    """Eq. 9 of Friston et al. (1994), with the noise's correlation matrix written out."""
    n = len(y)
    centred, lags = reference - reference.mean(), np.subtract.outer(np.arange(n), np.arange(n))
    dof = n * (centred @ centred) / (centred @ np.exp(-(lags**2) / (4 * sigma**2)) @ centred)
    return partial_correlation(y, reference, np.ones((n, 1)))[0] * np.sqrt(dof), dof


def constant_phase(y, x, c=None, gamma=0.0):
    """Maximise Rowe's likelihood numerically, with a positive baseline: theta, beta, sigma^2."""
    free, offset = np.eye(x.shape[1]), np.zeros(x.shape[1])
    if c is not None:
        free, offset = linalg.null_space(c), np.linalg.pinv(c) @ np.broadcast_to(gamma, len(c))

    def misfit(v):
        error = y - x @ (offset + free @ v[1:]) * np.exp(1j * v[0])
        return np.r_[error.real, error.imag]

    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    fits = [
        optimize.least_squares(misfit, np.r_[start, np.ones(free.shape[1])], **tight)
        for start in np.arange(6)
    ]
    best = min(
        (f for f in fits if (x @ (offset + free @ f.x[1:])).mean() > 0), key=lambda f: f.cost
    )
    return best.x[0], offset + free @ best.x[1:], best.cost / len(y)


def weighted(y, x, c, forgetting):
    """Weighted least squares in white noise, with the sandwich variance: t and its dof."""
    w = forgetting ** np.arange(len(y))[::-1]
    estimate = np.linalg.pinv(np.sqrt(w)[:, None] * x) * np.sqrt(w)
    left = np.eye(len(y)) - x @ estimate
    form = left.T @ (w[:, None] * left)
    noise = (y * (form @ y)).sum(axis=0) / np.trace(form)
    t = c @ estimate @ y / np.sqrt(noise * ((c @ estimate) ** 2).sum())
    return t, np.trace(form) ** 2 / (form**2).sum()


def autoregressive_reml(y, x, c, order):
    """Exact REML for stationary AR noise in one voxel: coefficients, effect and error."""

    def fit(a):
        impulse = signal.lfilter([1], [1, *-a], np.eye(1, 3000)[0])
        covariance = linalg.toeplitz(signal.correlate(impulse, impulse)[2999 : 2999 + len(y)])
        factor = np.linalg.cholesky(covariance)
        white_x, white_y = (linalg.solve_triangular(factor, v, lower=True) for v in (x, y))
        beta, (q,), _, _ = np.linalg.lstsq(white_x, white_y)
        dof, information = len(y) - x.shape[1], white_x.T @ white_x
        criterion = (
            dof * np.log(q)
            + 2 * np.log(factor.diagonal()).sum()
            + np.linalg.slogdet(information)[1]
        )
        return criterion, c @ beta, np.sqrt(q / dof * c @ np.linalg.solve(information, c))

    a = optimize.minimize(lambda a: fit(a)[0], np.zeros(order), method="Nelder-Mead", tol=1e-3).x
    return a, *fit(a)[1:]


def mirrored_precision(n, coefficients):
    """The precision of AR noise that is mirrored at its ends, which the cosines diagonalise."""
    cosines = fft.dct(np.eye(n), axis=0, norm="ortho")
    _, response = signal.freqz([1, *-np.asarray(coefficients)], worN=np.pi * np.arange(n) / n)
    return cosines.T @ (np.abs(response)[:, None] ** 2 * cosines)


def generalised(y, x, c, precision):
    """Generalised least squares at a known precision: the effects, and their covariance."""
    information = x.T @ precision @ x
    beta = np.linalg.solve(information, x.T @ precision @ y)
    noise = (y - x @ beta) @ precision @ (y - x @ beta) / (len(y) - x.shape[1])
    return c @ beta, noise * c @ np.linalg.solve(information, c.T)
