from collections.abc import Sequence
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "SOURCE",
    "Booster",
    "KernelError",
    "WidePaths",
    "covariance",
    "fingerprints",
    "fit_glm",
    "fluctuate",
    "glmnet_path",
    "hazard_residuals",
    "hazard_values",
    "identity_sums",
    "influence_values",
    "interleave",
    "largest_penalty",
    "least_chances",
    "mars_terms",
    "means",
    "predict",
    "ridge",
    "running_products",
    "set_threads",
    "update",
]

_Floats: TypeAlias = NDArray[np.float64]
_Integers: TypeAlias = NDArray[np.int64]
_Arrays: TypeAlias = Sequence[_Floats]
_Problem: TypeAlias = tuple[_Arrays, _Integers, _Floats, _Floats, _Floats, bool]
_Form: TypeAlias = tuple[tuple[float, float] | None, bool]
_Hazard: TypeAlias = tuple[_Floats, _Integers, _Arrays]
_Measure: TypeAlias = tuple[_Hazard, _Hazard, float, _Floats]
_Observed: TypeAlias = tuple[_Arrays, _Hazard, _Hazard | None]

SOURCE: str

class KernelError(ValueError): ...

@final
class Booster:
    def __new__(
        cls, problem: _Problem, level: float | None, settings: tuple[float, int, int, int, int, float, float]
    ) -> Booster: ...
    def grow(self, rounds: int) -> None: ...
    def predict(self, columns: _Arrays, rows: _Integers, since: int, until: int, out: _Floats) -> None: ...

@final
class WidePaths:
    def __new__(cls, problem: _Problem, folds: _Integers) -> WidePaths: ...
    def largest_penalty(self) -> float: ...
    def advance(
        self, penalty: float, l1_ratio: float, tolerance: float, held_out: _Floats
    ) -> list[float]: ...

def set_threads(threads: int) -> None: ...
def running_products(factors: _Arrays, out: _Arrays) -> None: ...
def influence_values(maps: _Arrays, omegas: _Arrays, fitted: _Arrays, out: _Floats) -> None: ...
def means(columns: _Arrays, weights: _Floats) -> list[float]: ...
def covariance(columns: _Arrays, weights: _Floats, clusters: _Integers | None) -> list[float]: ...
def identity_sums(
    values: _Arrays, coefficients: _Arrays, weights: _Floats, centre: float, rows: int
) -> list[float]: ...
def fluctuate(form: _Form, response: _Floats, fitted: _Floats, omega: _Floats, weights: _Floats) -> float: ...
def update(form: _Form, fitted: _Floats, omega: _Floats, epsilon: float, out: _Floats) -> None: ...
def predict(
    columns: _Arrays, rows: _Integers, beta: Sequence[float], logistic: bool, out: _Floats
) -> None: ...
def fit_glm(
    problem: _Problem, ridge: float, start: Sequence[float] | None, priors: Sequence[float] = ...
) -> list[float]: ...
def hazard_values(measure: _Measure, epsilon: float, out: _Floats) -> None: ...
def hazard_residuals(measure: _Measure, seen: _Observed, epsilon: float, out: _Floats) -> None: ...
def least_chances(measure: _Measure, seen: _Observed, ever: _Floats, at_risk: _Floats) -> None: ...
def largest_penalty(problem: _Problem) -> float: ...
def glmnet_path(
    problem: _Problem,
    penalties: Sequence[float],
    l1_ratio: float,
    tolerance: float,
    start: Sequence[float] | None,
) -> list[float]: ...
def ridge(gram: _Floats, penalties: _Floats, right: _Floats) -> tuple[list[float], list[float]]: ...
def interleave(folds: NDArray[np.int16], parts: _Arrays, out: _Floats) -> None: ...
def fingerprints(columns: _Arrays, out: NDArray[np.uint64]) -> None: ...
def mars_terms(
    problem: _Problem, degree: int, max_terms: int, penalty: float, threshold: float
) -> list[list[tuple[int, float, int]]]: ...
