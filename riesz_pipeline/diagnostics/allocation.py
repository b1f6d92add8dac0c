"""Holds a known `propensity` to the arms' sizes."""

from collections.abc import Iterator

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.clusters import varies_within
from riesz_pipeline.dataset.dataset import SAMPLED, WEIGHT, Dataset, distinct
from riesz_pipeline.deferred import bdtrc, stdtr
from riesz_pipeline.estimands.propensity import known_propensities
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.notes import warn

# The chance that a rightly stated propensity is warned of, over all arms, groups and periods.
_FALSE_ALARMS = 1e-4
_MAX_GROUPS = 20
_QUARTILES = (0.25, 0.5, 0.75)


def check_allocation(setting: Setting, cohort: Dataset) -> None:
    """Warns of each period's least likely arm, if chance can't explain its size."""
    timeline = setting.timeline
    periods = [t for t in timeline.numbers if timeline[t].treatment]
    for period in periods if setting.study.propensity is not None else ():
        tests = list(_tests(setting, cohort, period))
        if not tests:
            continue
        p_value, code, among, observed, expected = min(tests, key=lambda test: test[0])
        if p_value * len(tests) * len(periods) < _FALSE_ALARMS:
            (name,) = timeline[period].treatment
            arm = f"{name} = {cohort.kind(name).level(code)}"
            warn("arm_sizes", arm=arm, among=among, observed=observed, expected=expected)


def _tests(
    setting: Setting, cohort: Dataset, period: int
) -> Iterator[tuple[float, float, str, float, float]]:
    """For each arm and group: a p-value, the arm's code, who is counted, and its share seen and stated."""
    stated = known_propensities(setting, period)
    if not stated:
        return
    treatment = cohort[setting.timeline[period].treatment[0]]
    # Of two arms, either one's size settles the other's.
    for code, formula in stated[-1:] if len(stated) == 2 else stated:
        chances = formula.evaluate(cohort)
        due = setting.risk_set("recorded", period, setting.at_risk(period)).holds(cohort)
        rows, weights = _counted(setting, cohort, due, ~np.isnan(treatment) & (chances >= 0) & (chances <= 1))
        if not len(rows):
            continue
        noun, clusters = "units", None if cohort.clusters is None else cohort.clusters[rows]
        if clusters is not None and not varies_within(treatment[rows], clusters):
            # Whole clusters were randomised, so each is one draw.
            _, first, members = np.unique(clusters, return_index=True, return_inverse=True)
            weights = None if weights is None else np.bincount(members, weights)
            noun, clusters, rows = "clusters", None, rows[first]
        in_arm, chances = treatment[rows] == code, chances[rows]
        for words, group in _groups(chances):
            own, g = in_arm[group], chances[group]
            w = np.ones(len(g)) if weights is None else weights[group]
            # Under sampling weights the propensity may be the sample's or the population's. Either will do.
            p_value = _binomial(int(own.sum()), len(own), float(g.mean()))
            if weights is not None:
                p_value = max(p_value, _weighted(own, g, w))
            if clusters is not None:
                p_value = max(p_value, _clustered(own - g, w, clusters[group]))
            among = f"the {len(g):,} {'' if weights is None else 'weighted '}{noun}{words}"
            yield p_value, code, among, float(w @ own / w.sum()), float(w @ g / w.sum())


def _counted(setting: Setting, cohort: Dataset, due: Array, known: Array) -> tuple[Array, Array | None]:
    """The rows that can test the propensity, with their sampling weights if they have any."""
    weights, phases = cohort.columns.get(WEIGHT), setting.study.two_phase
    counted = due & known & (cohort.weights > 0)
    if phases and (due & ~known & (cohort[SAMPLED] == 0)).any():
        # Only phase two shows its arms, and it may have been sampled by them.
        if not phases.probability:
            return np.array([], int), None
        rows = np.flatnonzero(counted & (cohort[SAMPLED] == 1))
        return rows, cohort.weights[rows] / cohort[phases.probability][rows]
    return np.flatnonzero(counted), None if weights is None else weights[counted]


def _groups(chances: Array) -> Iterator[tuple[str, Array | slice]]:
    """Everyone, and then those with like propensities, whose errors may cancel in the total."""
    yield "", slice(None)
    values = distinct(chances, _MAX_GROUPS)
    if values is None:
        quarter = np.searchsorted(np.quantile(chances, _QUARTILES), chances)
        yield from ((f" in quarter {k + 1} of the propensity", quarter == k) for k in np.unique(quarter))
    elif len(values) > 1:
        yield from ((f" whose propensity is {value:.3g}", chances == value) for value in values)


def _binomial(count: int, size: int, chance: float) -> float:
    """Two-sided. Unequal chances have lighter tails than the binomial at their mean (Hoeffding 1956)."""
    tails = ((count, chance), (size - count, 1 - chance))
    return 2 * min(float(bdtrc(k - 1, size, p)) if k else 1.0 for k, p in tails)


def _weighted(in_arm: Array, chances: Array, weights: Array) -> float:
    """Tests Σ w (1(A = a) − g) = 0, with the larger of two variances, since w may depend on the arm."""
    residuals = weights * (in_arm - chances)
    variance = max(residuals @ residuals, weights**2 @ (chances * (1 - chances)))
    return _student(residuals.sum(), variance, len(residuals) - 1)


def _clustered(residuals: Array, weights: Array, clusters: Array) -> float:
    """Tests the arms from the clusters' totals, since parts of a cluster may be randomised together."""
    centred = weights * (residuals - np.average(residuals, weights=weights))
    totals, count = np.bincount(clusters, centred), len(np.unique(clusters))
    return _student(float(weights @ residuals), float(totals @ totals) * count / max(count - 1, 1), count - 1)


def _student(total: float, variance: float, freedom: int) -> float:
    if freedom < 1 or total == 0:
        return 1.0
    return 2 * float(stdtr(freedom, -abs(total) / np.sqrt(variance))) if variance > 0 else 0.0
