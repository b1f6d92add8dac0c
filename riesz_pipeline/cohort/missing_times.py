"""Whether gaps in follow-up times go with the status, which `censor` and `drop` both assume they don't."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.follow_up import having
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Refusal
from riesz_pipeline.notes import warn
from riesz_pipeline.study.follow_up import FollowUp

# Nearly all of a status lack the time if this share does.
_NEARLY_ALL = 0.9
# How far the gaps move the share with the event, in its standard errors, for a warning and for a refusal.
_NOTABLE, _DECISIVE = 0.5, 2.0
# Short of that, the status must change the odds of a gap this many times, and by this many standard errors.
_ODDS_RATIO, _BEYOND_CHANCE = 3.0, 4.0
_MOST_ROWS, _MOST_LEVELS = 50_000, 20


def check_missing_times(spec: FollowUp, data: Dataset, covariates: tuple[str, ...], units: Array) -> None:
    """Refuses times that a whole status lacks, and warns of gaps that go with it beyond the `covariates`."""
    known = units & ~np.isnan(data[spec.status])
    event = known & having(data, spec.status, (spec.event,))
    censored = known & having(data, spec.status, spec.censored)
    if spec.censored and not censored.any() and (units & ~known).any():
        warn("gaps_by_status", "status", status=spec.status, count=int((units & ~known).sum()))
    statuses = {"with the event": event, "without an event": censored}
    statuses["with a competing event"] = known & ~event & ~censored
    for name in filter(None, (spec.time, spec.entry)):
        gaps = known & np.isnan(data[name])
        shift = _shift(event, known, known & ~gaps)
        if shift <= _NOTABLE:
            continue
        whose, own = max(statuses.items(), key=lambda item: gaps[item[1]].sum() / (item[1].sum() + 1))
        share, other = float(gaps[own].mean()), float(gaps[known & ~own].mean())
        nearly_all = share >= _NEARLY_ALL and other <= share / 2
        if nearly_all and shift > _DECISIVE:
            raise Refusal(
                f"follow_up: '{name}' is empty for {share:.0%} of the units {whose} in '{spec.status}', and "
                f"for {other:.0%} of the others. Such gaps are not at random, so missing.outcome can neither "
                "censor nor drop them. Fill them in: a unit without an event needs the time at which its "
                "follow-up ended."
            )
        strong = share * (1 - other) > _ODDS_RATIO * other * (1 - share)
        if nearly_all or (strong and _adjusted_score(gaps, own, data, covariates, known) > _BEYOND_CHANCE):
            warn("gaps_by_status", name=name, share=share, whose=whose, other=other)


def _shift(event: Array, known: Array, complete: Array) -> float:
    """The change in the share with the event from leaving out the incomplete units, in standard errors."""
    share = event[known].mean() if complete.any() else 0
    if not 0 < share < 1:
        return 0.0
    return float(abs(event[complete].mean() - share) / np.sqrt(share * (1 - share) / complete.sum()))


def _adjusted_score(
    gaps: Array, status: Array, data: Dataset, covariates: tuple[str, ...], known: Array
) -> float:
    """The z score of the gaps' association with the status, once both are regressed on the covariates."""
    rows = np.flatnonzero(known)
    if len(rows) > _MOST_ROWS:
        rows = np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False)
    columns = [np.ones(len(rows))]
    for name in covariates:
        values, levels = data[name][rows], data.levels(name) or ()
        if 0 < len(levels) <= _MOST_LEVELS:
            columns += [values == level for level in levels[1:]]
        else:
            standard = np.nan_to_num((values - np.nanmean(data[name])) / (np.nanstd(data[name]) or 1))
            columns += [standard, standard**2]
    design, both = np.column_stack(columns), np.column_stack([gaps[rows], status[rows]]).astype(float)
    products = np.prod(both - design @ np.linalg.lstsq(design, both)[0], axis=1)
    # The 1 keeps rounding error from counting where the covariates explain either one fully.
    return float(products.sum() / np.sqrt(products @ products + 1))
