"""Times beside nilearn and nipy, at the size of Roche et al. (2004)."""

import time
import warnings

import numpy as np

from nipype_rtstats.estimators import AR, OLS, RKF
from tests.experiments import ar_noise, fitted, last, matrix, roche_events


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main():
    warnings.simplefilter("ignore")
    from nilearn.glm.first_level import run_glm
    from nipy.labs.glm import kalman

    x = matrix(roche_events(), 100, 3.0)
    y = 1000 + ar_noise(np.random.default_rng(0), 100, 64 * 64 * 26, 0.3)
    times = {
        "nipy RKF": seconds(lambda: kalman.ar1(y, x, niter=4)),
        "nilearn ar1": seconds(lambda: run_glm(y, x, "ar1")),
        "nilearn ols": seconds(lambda: run_glm(y, x, "ols")),
    }
    for name, whole in times.items():
        print(f"{name}: whole run {1e3 * whole:.0f} ms, {10 * whole:.1f} ms a frame")
    for kind in (OLS, RKF, AR):
        fitted(kind, y[:, :99], x).test(last(x)).z  # noqa: B018
        whole = seconds(lambda kind=kind: fitted(kind, y, x).test(last(x)).z)
        model, each = kind(y.shape[1], 15), []
        for frame, row in zip(y, x, strict=True):
            start = time.perf_counter()
            model.update(frame, row)
            if (statistic := model.test(last(x))) and statistic.z is not None:
                each.append(time.perf_counter() - start)
        print(f"{kind.__name__}: run {1e3 * whole:.0f} ms, {1e3 * np.median(each):.1f} per frame")


if __name__ == "__main__":
    main()
