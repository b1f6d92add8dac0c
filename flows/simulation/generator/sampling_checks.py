"""Holds a study to its truths: no bias in a large sample, and honest inference in replications."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import binom

from flows.simulation.design import replicate, targets
from flows.simulation.generator.case import Case
from riesz_pipeline import estimate

LARGE = 30_000
# A row that is this many standard errors from its truth fails. By chance that happens once in 150,000 rows.
_FAR = 4.5
# A study gets more replications while any of its rows is in doubt.
ROUNDS = (100, 300, 900)
_IN_DOUBT, _SHOWN, _PLAIN = 2.5, 3.5, 6.0
# What a finite sample is allowed: a bias in SDs, a share of misses, and an error and a width over the SD's.
_BIAS, _MISSES, _ERROR, _WIDTH = 0.3, 0.08, (0.85, 1.2), 1.35


def bias(case: Case) -> Iterator[str]:
    """Checks one large sample with right nuisances, and then with each wrong that the estimator can spare."""
    data, errors = case.data(LARGE), dict[tuple[str, str], float]()
    for wrong in (None, *case.may_be_wrong):
        results = estimate(case.study(wrong=wrong), data, threads=1)
        truths = case.truths(data, results)
        for name, row in zip(targets(results.estimates), results.estimates, strict=True):
            if np.isnan(truths[name]):
                continue
            # A wrong nuisance can spoil the standard error, so the one from right nuisances is its floor.
            error = max(row["std_error"], errors.setdefault((name, row["estimator"]), row["std_error"]))
            if abs(row["estimate"] - truths[name]) > _FAR * error + 1e-9:
                setting = f"a wrong {wrong} model" if wrong else "right models"
                yield (
                    f"{name} by {row['estimator']} with {setting} is {row['estimate']:.4g} ± {error:.2g}, "
                    f"and its truth is {truths[name]:.4g}"
                )


class Shortfall(NamedTuple):
    """A measure that is outside its tolerance, and how many Monte Carlo errors it is from the ideal."""

    words: str
    z: float
    # Whether it errs on the safe side.
    is_cautious: bool = False


def calibration(case: Case, rounds: tuple[int, ...] = ROUNDS) -> Iterator[str]:
    """Replicates the study until each row's spread, coverage and level are shown to be right or wrong."""
    design, rows, done = case.design, [], 0
    for count in rounds:
        rows += [
            row for number in range(done, count) for row in replicate(design, case.size, case.seed, number)
        ]
        found, done = list(shortfalls(pd.DataFrame(rows))), count
        if "imputation" in case.features:
            # The imputer knows that nothing depends on P. For a curve in P, Rubin's variance is then too
            # large, since the analysis does not know that (Meng 1994).
            found = [each for each in found if not (each.is_cautious and each.words.startswith("curve/"))]
        worst = max((each.z for each in found), default=0)
        if not _IN_DOUBT < worst < _PLAIN:
            break
    yield from (f"{each.words}, over {done} replications" for each in found if each.z > _SHOWN)


def shortfalls(rows: pd.DataFrame) -> Iterator[Shortfall]:
    """What falls short among the rows that `replicate` gave."""
    rows = rows.reindex(columns=rows.columns.union(["refusal", "test", "target", "truth", "p_value"]))
    refused = rows.refusal.dropna()
    if len(refused) > 0.5 * rows.replication.nunique():
        yield Shortfall(f"most were refused, as in: {refused.iloc[0]}", np.inf)
    estimates = rows.dropna(subset=["target", "truth"])
    for (target, estimator), own in estimates.groupby(["target", "estimator"], sort=False):
        for each in _of_row(own):
            yield each._replace(words=f"{target} by {estimator}: {each.words}")
    for (test, estimator), own in rows.dropna(subset=["test", "p_value"]).groupby(["test", "estimator"]):
        if _is_null(str(test), own.across.iloc[0], estimates):
            for each in _too_often("rejects", own.p_value < 0.05):
                yield each._replace(words=f"the joint test of {test} by {estimator}: {each.words}")


def _of_row(rows: pd.DataFrame) -> Iterator[Shortfall]:
    rows = rows.dropna(subset="estimate")
    truth, value, error = rows.truth, rows.estimate, rows.std_error
    lower, upper = rows.ci_lower.astype(float).fillna(-np.inf), rows.ci_upper.astype(float).fillna(np.inf)
    yield from _too_often("misses", (truth < lower - 1e-9) | (upper + 1e-9 < truth))
    is_ratio = "ratio" in rows.target.iloc[0]
    if (abs(truth - is_ratio) < 1e-9).all():
        yield from _too_often("rejects", rows.p_value.dropna() < 0.05)
    if is_ratio:
        with np.errstate(divide="ignore", invalid="ignore"):
            # With no events above the line, a ratio is zero but for the fit's rounding.
            value = value.where(value > 1e-9, 0)
            error = error / value
            truth, value, lower, upper = (np.log(each) for each in (truth, value, lower, upper))
    # A spread means something only for a row that always has a finite estimate and error.
    if np.isfinite(value).all() and (error > 0).all() and len(rows) > 30:
        yield from _of_spread(value - truth, error, (upper - lower) / 2)


def _of_spread(errors: pd.Series, std_errors: pd.Series, half_widths: pd.Series) -> Iterator[Shortfall]:
    count, sd = len(errors), errors.std()
    # The Monte Carlo error of log SD, which heavy tails make larger.
    noise = np.sqrt((max(errors.kurt(), 0) + 2) / (4 * count))
    if abs(errors.mean()) > _BIAS * sd:
        yield Shortfall(f"the bias is {errors.mean() / sd:.2f} SDs", abs(errors.mean()) / sd * np.sqrt(count))
    ratio, width = np.sqrt(np.mean(std_errors**2)) / sd, half_widths.median() / (1.96 * sd)
    if not _ERROR[0] < ratio < _ERROR[1]:
        yield Shortfall(
            f"the standard error is {ratio:.2f} times the SD", abs(np.log(ratio)) / noise, ratio > 1
        )
    if width > _WIDTH:
        yield Shortfall(
            f"the interval is {width:.2f} times as wide as the SD calls for", np.log(width) / noise, True
        )


def _too_often(verb: str, happens: pd.Series) -> Iterator[Shortfall]:
    if happens.mean() > _MISSES:
        chance = binom.sf(happens.sum() - 1, len(happens), 0.05)
        yield Shortfall(f"it {verb} {happens.mean():.1%} of the time", -ndtri(chance))


def _is_null(test: str, across: str, estimates: pd.DataFrame) -> bool:
    """Whether the rows that a joint test compares have the same truth, or for slopes a truth of zero."""
    estimand, *within = test.split("/")
    first = estimates.drop_duplicates("target")
    first = first[
        [name.split("/")[0] == estimand and set(within) <= set(name.split("/")) for name in first.target]
    ]
    truths = first.truth[~first.target.str.contains("intercept")]
    return len(truths) > 0 and bool(np.ptp(truths if across == "subgroup" else [0, *truths]) < 1e-9)
