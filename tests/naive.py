"""Slow, obvious twins of the estimators. They share no code with the package."""

import numpy as np
from scipy import optimize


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
