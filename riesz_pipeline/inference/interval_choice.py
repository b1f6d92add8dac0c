"""The one place that chooses how a row's limits are made."""

import numpy as np

from riesz_pipeline.estimands.rows import RATIOS
from riesz_pipeline.inference.imputation import total_covariance
from riesz_pipeline.inference.intervals import (
    Dividing,
    Fieller,
    Image,
    Interval,
    LogScale,
    Newcombe,
    OddsInterval,
    Wilson,
)
from riesz_pipeline.inference.uncertainty import FEW_EVENTS, Estimated, Reading
from riesz_pipeline.inference.variance import Variance

# A ratio's logarithm is near enough to normal if both parts are this many standard errors from zero.
_CLEAR_OF_ZERO = 5
# Risks that rest on the same units have errors that cancel, which their separate limits don't show.
_MOST_CORRELATED = 0.5


def interval_of(design: Variance, reading: Reading) -> Interval:
    """A row's interval, which may be made from those of its parts."""
    value, error = reading.whole.value, reading.whole.interval_error
    if reading.outer:
        return Image(value, error, interval_of(design, reading.parts[0]), reading.outer)
    if len(reading.parts) != 2:
        return _of_itself(design, reading)
    # An infinite ratio still has a lower limit. 0 / 0 has none.
    if np.isnan(value) and (_has_no_events(reading) or not divides_by_no_events(reading)):
        return Interval(value, error)
    if reading.form == "ratio" and all(part.form in RATIOS for part in reading.parts):
        return _of_two_ratios(design, reading)
    return _of_two(design, reading)


def divides_by_no_events(reading: Reading) -> bool:
    """A fit only approaches a risk of 0, so such a row would be a large number that means nothing."""
    if reading.outer:
        (inner,) = reading.parts
        limit = np.inf if divides_by_no_events(inner) else 0.0 if _has_no_events(inner) else None
        return limit is not None and not np.isfinite(reading.outer.at(limit)[0])
    if reading.form not in (*RATIOS, "quotient") or len(reading.parts) != 2:
        return False
    numerator, denominator = reading.parts
    counts = numerator.whole.counts
    infinite_odds = reading.form == "odds_ratio" and counts is not None and counts.others == 0
    return infinite_odds or _has_no_events(denominator) or divides_by_no_events(numerator)


def _has_no_events(reading: Reading) -> bool:
    """Whether a risk, or the risk above the line of a ratio, has no events behind it."""
    if reading.form in RATIOS and reading.parts:
        return _has_no_events(reading.parts[0])
    counts = reading.whole.counts
    return counts is not None and counts.events == counts.horizon == 0


def _of_two(design: Variance, reading: Reading) -> Interval:
    """A difference, ratio, odds ratio or quotient."""
    form, parts = reading.form, [part.whole for part in reading.parts]
    value, error = np.nan_to_num(reading.whole.value, nan=np.inf), reading.whole.interval_error
    first, second = map(_of_one, parts)
    correlation = _correlation(design, *parts)
    of_risks = all(part.counts for part in parts)
    few_events = isinstance(first, Wilson) or isinstance(second, Wilson)
    no_events = any(part.counts is not None and part.counts.rarer == 0 for part in parts)
    scored = few_events and (no_events or correlation < _MOST_CORRELATED)
    if form == "difference":
        if scored and of_risks:
            return Newcombe(value, error, first, second, correlation)
        return _of_itself(design, reading)
    if form == "odds_ratio" and scored:
        return Fieller(value, error, OddsInterval.of(first), OddsInterval.of(second), correlation)
    if scored:
        return Fieller(value, error, first, second, correlation)
    clear = all(part.value**2 >= _CLEAR_OF_ZERO**2 * part.corrected for part in parts)
    if form in RATIOS and value > 0 and (clear or (few_events and of_risks) or form == "odds_ratio"):
        return LogScale(value, error)
    if form == "odds_ratio":
        return Interval(value, error)
    first, second = (interval_of(design, part) for part in reading.parts)
    return Fieller(value, error, first, second, correlation)


def _of_two_ratios(design: Variance, reading: Reading) -> Interval:
    """Compares two ratios on the log scale, if both have a logarithm, so that inverses compare alike."""
    value, error = np.nan_to_num(reading.whole.value, nan=np.inf), reading.whole.interval_error
    first, second = (interval_of(design, part) for part in reading.parts)
    empty = any(_has_no_events(part) or divides_by_no_events(part) for part in reading.parts)
    of_risks = all(risk.whole.counts for part in reading.parts for risk in part.parts)
    positive = of_risks or all(part.at(2).lower > 0 for part in (first, second))
    if positive and value > 0 and not empty:
        return LogScale(value, error)
    correlation = 0.0 if empty else _correlation(design, *(part.whole for part in reading.parts))
    return Fieller(value, error, first, second, correlation)


def _of_itself(design: Variance, reading: Reading) -> Interval:
    """The interval from a row's own standard error, which means nothing where a divisor may be zero."""
    interval = _of_one(reading.whole)
    if not reading.divisors:
        return interval
    divisors = tuple(interval_of(design, divisor) for divisor in reading.divisors)
    return Dividing(interval.estimate, interval.std_error, divisors)


def _of_one(estimated: Estimated) -> Interval:
    """Wilson's interval for a risk with few events, or too near to 0 or 1 for Wald's. Otherwise Wald's."""
    value, counts, error = estimated.value, estimated.counts, estimated.interval_error
    if counts is None:
        return Interval(value, error)
    scale = counts.horizon or 1.0
    p = value / scale
    if counts.rarer >= FEW_EVENTS and scale * min(p, 1 - p) > _CLEAR_OF_ZERO * error:
        return Interval(value, error)
    # The design effect is the variance over a binomial's. With no events to show it, it is taken to be 1.
    # For a one-step estimate beyond 0 or 1, the binomial is that of a risk one standard error inside.
    risk = p if 0 < p < 1 else min(error / scale, 0.5)
    binomial = risk * (1 - risk) / counts.size
    seen = estimated.corrected / scale**2 / binomial if binomial > 0 else 1.0
    design_effect = (counts.rarer * seen + 2) / (counts.rarer + 2)
    return Wilson(value, error, counts.size / design_effect, scale)


def _correlation(design: Variance, first: Estimated, second: Estimated) -> float:
    if np.isnan(first.value + second.value) or any(p.counts and p.counts.rarer == 0 for p in (first, second)):
        return 0.0
    (one, shared), (_, other) = total_covariance(design, [first, second])
    return float(np.clip(shared / np.sqrt(one * other), -1, 1)) if one * other > 0 else 0.0
