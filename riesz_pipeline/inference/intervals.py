"""From an estimate to its limits and its p-value. Each way of doing that is one `Interval`.

An interval gives its limits at any multiplier c of the standard error. The `ErrorLaw` says which c goes
with which probability, so the same interval serves for a band and for a test.
"""

from dataclasses import dataclass
from math import erfc, log, sqrt
from statistics import NormalDist
from typing import ClassVar, NamedTuple

import numpy as np

from riesz_pipeline.deferred import brentq, ndtr, stdtr, stdtrit
from riesz_pipeline.inference.images import Outer

# A null this many standard errors away has a p-value that underflows.
_FAR = 40.0


class Limits(NamedTuple):
    """The two ends of an interval, or of a band at one point. An end may be infinite."""

    lower: float
    upper: float


class ErrorLaw(NamedTuple):
    """The law of an error over its standard error: Student's t, which is normal if `df` is infinite.

    With no degrees of freedom, as for a mean of one unit, the error may be of any size.
    """

    df: float = np.inf

    def multiplier(self, z: float) -> float:
        """The c with the same tail as the normal z."""
        if self.df == 0:
            return np.inf
        return z if np.isinf(self.df) else float(-stdtrit(self.df, ndtr(-z)))

    def p_value(self, c: float) -> float:
        """The two-sided p-value of an estimate that is c standard errors from its null."""
        if self.df == 0:
            return np.nan
        return float(erfc(c / sqrt(2)) if np.isinf(self.df) else 2 * stdtr(self.df, -c))


def critical_value(confidence: float) -> float:
    """The normal z of a two-sided interval."""
    return NormalDist().inv_cdf(0.5 + confidence / 2)


@dataclass(frozen=True)
class Interval:
    """Wald's interval, ψ ± c · se."""

    name: ClassVar[str] = "wald"
    estimate: float
    std_error: float

    def at(self, c: float) -> Limits:
        """The limits at the multiplier c."""
        return Limits(self.estimate - c * self.std_error, self.estimate + c * self.std_error)

    def distance(self, null: float) -> float:
        """The c at which a limit reaches `null`."""
        return _in_errors(self.estimate - null, self.std_error)

    @property
    def method(self) -> str:
        """The interval's name in a result row."""
        return self.name


def _in_errors(gap: float, std_error: float) -> float:
    return abs(gap) / std_error if std_error > 0 else np.inf if gap else 0.0


class _Searched(Interval):
    """An interval whose limits have no inverse in closed form."""

    def distance(self, null: float) -> float:
        side = 0 if null < self.estimate else 1

        def short_of_null(c: float) -> float:
            return float(np.arctan((self.at(c)[side] - null) * (1 - 2 * side)))

        if short_of_null(0) <= 0:
            return 0.0
        # Student's tails are long, so a test may need a far larger c than a normal one would.
        far = _FAR if short_of_null(_FAR) < 0 else 1e9
        return float(brentq(short_of_null, 0, far, xtol=1e-13)) if short_of_null(far) < 0 else np.inf


@dataclass(frozen=True)
class Image(_Searched):
    """The interval for f(another row): the values that f takes within that row's limits."""

    inner: Interval
    outer: Outer

    def at(self, c: float) -> Limits:
        limits = self.inner.at(c)
        return Limits(np.nan, np.nan) if np.isnan(limits).any() else Limits(*self.outer.image(*limits))

    @property
    def method(self) -> str:
        return self.inner.method


@dataclass(frozen=True)
class Dividing(Interval):
    """Wald's interval for a row that divides by others. It has no end once one of those may be zero."""

    divisors: tuple[Interval, ...]

    def at(self, c: float) -> Limits:
        if any(lower <= 0 <= upper for lower, upper in (divisor.at(c) for divisor in self.divisors)):
            return Limits(-np.inf, np.inf)
        return super().at(c)

    def distance(self, null: float) -> float:
        return min(super().distance(null), *(divisor.distance(0.0) for divisor in self.divisors))


class LogScale(Interval):
    """For a positive ratio: ψ · exp(± c · se / ψ)."""

    name: ClassVar[str] = "log"

    def at(self, c: float) -> Limits:
        margins = c * self.std_error * np.array([-1, 1])
        with np.errstate(over="ignore"):
            return Limits(*(self.estimate * np.exp(margins / self.estimate)).tolist())

    def distance(self, null: float) -> float:
        return _in_errors(log(self.estimate / null), self.std_error / self.estimate) if null > 0 else np.inf


@dataclass(frozen=True)
class Wilson(_Searched):
    """For a risk: the p for which |ψ − p| ≤ c · √(p (1 − p) / size), with `size` effective units.

    A restricted mean is its horizon, `scale`, times such a share.
    """

    name: ClassVar[str] = "wilson"
    size: float
    scale: float = 1.0

    def at(self, c: float) -> Limits:
        p, k = float(np.clip(self.estimate / self.scale, 0, 1)), c * c / self.size
        centre = (p + k / 2) / (1 + k)
        margin = np.sqrt(k * p * (1 - p) + k * k / 4) / (1 + k)
        lower, upper = np.clip(centre - margin, 0, p), np.clip(centre + margin, p, 1)
        return Limits(float(self.scale * lower), float(self.scale * upper))


@dataclass(frozen=True)
class OddsInterval(_Searched):
    """The interval for odds, made from the limits of their risk."""

    risk: Interval

    @classmethod
    def of(cls, risk: Interval) -> "OddsInterval":
        """p / (1 − p), with the standard error of the delta method."""
        with np.errstate(divide="ignore"):
            return cls(_odds(risk.estimate), float(risk.std_error / np.float64(1 - risk.estimate) ** 2), risk)

    def at(self, c: float) -> Limits:
        return Limits(*map(_odds, self.risk.at(c)))


def _odds(p: float) -> float:
    return np.inf if p >= 1 else max(p, 0) / (1 - p)


@dataclass(frozen=True)
class _OfTwo(_Searched):
    """Each part's variance is recovered from its own limit on the side that matters (Zou and Donner 2008)."""

    first: Interval
    second: Interval
    correlation: float

    @property
    def centres(self) -> tuple[float, float]:
        """The parts' estimates. A one-step risk can lie outside [0, 1], and its interval does not."""
        return self.first.at(0).lower, self.second.at(0).lower


@dataclass(frozen=True)
class Newcombe(_OfTwo):
    """For a difference of two risks, or more generally for first − scale · second with a positive scale."""

    name: ClassVar[str] = "newcombe"
    scale: float = 1.0

    def at(self, c: float) -> Limits:
        (p_1, p_2), (low_1, high_1), (low_2, high_2) = self.centres, self.first.at(c), self.second.at(c)
        difference = p_1 - self.scale * p_2
        lower = difference - self._spread(p_1 - low_1, self.scale * (high_2 - p_2))
        upper = difference + self._spread(high_1 - p_1, self.scale * (p_2 - low_2))
        return Limits(min(lower, self.estimate), max(upper, self.estimate))

    def _spread(self, a: float, b: float) -> float:
        """The margin of a difference whose parts have the margins a and b."""
        if np.isinf(a + b):
            return np.inf
        return float(np.sqrt(max(a * a + b * b - 2 * self.correlation * a * b, 0)))


class Fieller(_OfTwo):
    """For a ratio: the θ for which the interval of first − θ · second holds zero.

    If the denominator's own interval reaches zero, the ratio has no upper limit, or no limit at all.
    """

    name: ClassVar[str] = "fieller"

    def distance(self, null: float) -> float:
        """How far first − null · second is from zero, which is known even where the interval has no end."""
        a, b = self.centres
        if not np.isfinite(a + b):
            return np.nan
        return Newcombe(a - null * b, 0.0, self.first, self.second, self.correlation, null).distance(0.0)

    def at(self, c: float) -> Limits:
        if not np.isfinite(self.centres).all():
            return Limits(-np.inf, np.inf)
        # A ratio keeps its value when both parts change sign, so the denominator is made positive.
        sign = 1.0 if self.centres[1] >= 0 else -1.0
        a, b = (sign * centre for centre in self.centres)
        a_limits, b_limits = (sorted(sign * end for end in part.at(c)) for part in (self.first, self.second))
        if b_limits[0] < 0 or np.isinf(a_limits[1] - a_limits[0]):
            return Limits(0.0 if min(a_limits[0], b_limits[0]) >= 0 else -np.inf, np.inf)
        lower = self._limit(a, a_limits[0], b, b_limits[1] if a_limits[0] >= 0 else b_limits[0], side=-1)
        upper = self._limit(a, a_limits[1], b, b_limits[0] if a_limits[1] >= 0 else b_limits[1], side=1)
        return Limits(min(lower, self.estimate), max(upper, self.estimate))

    def _limit(self, a: float, a_end: float, b: float, b_end: float, *, side: int) -> float:
        """The root θ, on one side of a / b, of (a − θ b)² = m_a² + θ² m_b² − 2 θ r m_a m_b."""
        if np.isinf(b_end):
            return 0.0
        margin_a, margin_b = abs(a_end - a), abs(b_end - b)
        half_linear = a * b - self.correlation * margin_a * margin_b
        quadratic, constant = b * b - margin_b**2, a * a - margin_a**2
        root = np.sqrt(max(half_linear**2 - quadratic * constant, 0))
        # Of the two forms of one root, this takes the one whose terms don't cancel.
        with np.errstate(divide="ignore", invalid="ignore"):
            if side * half_linear < 0:
                return float(constant / (half_linear - side * root))
            # A skewed interval's margin away from zero can exceed b. The root is still finite then.
            return float((half_linear + side * root) / quadratic) if quadratic else side * np.inf
