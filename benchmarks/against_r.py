"""`MARS` against R's earth on held-out error, and `GLM` and `GLMNet` against R's coefficients.

python -m benchmarks.against_r      (Debian: apt-get install r-cran-earth r-cran-glmnet)
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.special import expit

from benchmarks.learners import SHAPES
from riesz_pipeline.learners import GLM, MARS, GLMNet

PRELUDE = """
suppressMessages({library(earth); library(glmnet)})
d <- as.matrix(read.csv("train.csv", header = FALSE)); y <- d[, 1]; w <- d[, 2]; x <- d[, -(1:2)]
new <- as.matrix(read.csv("test.csv", header = FALSE)); colnames(new) <- colnames(x)
"""


def in_r(code: str, X: np.ndarray, y: np.ndarray, w: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "train.csv"), np.c_[y, w, X], delimiter=",")
        np.savetxt(Path(folder, "test.csv"), fresh, delimiter=",")
        script = f"{PRELUDE}\ncat(format(as.numeric(suppressWarnings({{{code}}})), digits = 15))"
        return np.array(
            subprocess.check_output(["Rscript", "-e", script], cwd=folder, text=True).split(), float
        )


def friedman(x: np.ndarray) -> np.ndarray:
    u = expit(1.7 * x)
    return (10 * np.sin(np.pi * u[0] * u[1]) + 20 * (u[2] - 0.5) ** 2 + 10 * u[3] + 5 * u[4]) / 5 - 3


def against_earth() -> None:
    print("| Shape | Response | `MARS` | earth | Our ms | earth's ms |\n|:--|:--|--:|--:|--:|--:|")
    for name, shape in (SHAPES | {"Friedman 1": friedman}).items():
        for binary in (False, True):
            found = []
            for seed in range(3):
                random = np.random.default_rng(seed)
                X, fresh = random.normal(size=(2, 2000, 6))
                y = random.binomial(1, expit(shape(X.T))) if binary else random.normal(shape(X.T))
                truth, start = expit(shape(fresh.T)) if binary else shape(fresh.T), time.perf_counter()
                model = MARS().fit(X, y)
                seconds = time.perf_counter() - start
                fit = f"earth(x, y, degree = 2{', glm = list(family = binomial)' * binary})"
                theirs = in_r(
                    f"s <- system.time(m <- {fit}); c(s[3], predict(m, new, type = 'response'))",
                    X,
                    y,
                    np.ones(2000),
                    fresh,
                )
                found.append(
                    [
                        *(np.sqrt(np.mean((p - truth) ** 2)) for p in (model.predict(fresh), theirs[1:])),
                        1000 * seconds,
                        1000 * theirs[0],
                    ]
                )
            print(
                "| {} | {} | {:.3f} | {:.3f} | {:.0f} | {:.0f} |".format(
                    name, "binary" if binary else "continuous", *np.mean(found, axis=0)
                )
            )


def coefficients() -> None:
    random = np.random.default_rng(0)
    X, w = random.normal(size=(2000, 10)) @ (np.eye(10) + 0.2), random.exponential(size=2000)
    linear = SHAPES["linear"](X.T)
    for family, y in (("gaussian", random.normal(linear)), ("binomial", random.binomial(1, expit(linear)))):
        pairs = {
            f"coef(glm(y ~ x, {family}, weights = w, control = list(epsilon = 1e-14)))": GLM(),
            f"coef(glmnet(x, y, '{family}', weights = w, lambda = 0.01, thresh = 1e-16))": GLMNet(
                penalty=0.01, tol=1e-14
            ),
        }
        for code, model in pairs.items():
            ours = np.append(model.fit(X, y, w).intercept_, model.coef_)
            print(
                f"{type(model).__name__}, {family}: the coefficients differ by at most "
                f"{np.abs(ours - in_r(code, X, y, w, X[:2])).max():.0e}"
            )


if __name__ == "__main__":
    against_earth()
    coefficients()
