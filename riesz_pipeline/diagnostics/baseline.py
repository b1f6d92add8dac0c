"""Table 1: each arm's counts, and its covariates before and after weighting."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.diagnostics.counts import endings
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.kernels import effective_size
from riesz_pipeline.records import Baseline, Characteristic, Group, Moments, plain
from riesz_pipeline.study.model import Study

_MOST_ARMS, _MOST_LEVELS, _MOST_ROWS = 6, 25, 200


def arm_rows(setting: Setting) -> dict[float, Array]:
    """The rows with weight at each level of the first treatment. A dose or joint treatments have none."""
    treatments, data = setting.timeline[1].treatment, setting.data
    levels = (data.levels(treatments[0]) or ()) if len(treatments) == 1 else ()
    rows = {code: np.flatnonzero((data[treatments[0]] == code) & (data.weights > 0)) for code in levels}
    arms = {code: own for code, own in rows.items() if len(own)}
    return arms if 2 <= len(arms) <= _MOST_ARMS else {}


def baseline(
    setting: Setting,
    design: Array,
    omega: Array | None,
    weighted_for: str | None,
    people: Array | None = None,
) -> Baseline:
    """`design` has the survey and two-phase weights, and `omega` each unit's weight in its own arm.

    `people` says whose each unit is, if some have several.
    """
    data, timeline = setting.data, setting.timeline
    arms = arm_rows(setting)
    treatment = timeline[1].treatment[0] if arms else None
    levels = [data.kind(treatment).level(code) for code in arms] if treatment else [None]
    members = list(arms.values()) or [np.flatnonzero(data.weights)]
    before = [design[rows] for rows in members]
    after = None if omega is None else [design[rows] * np.abs(omega[rows]) for rows in members]
    ended = _endings(setting)
    groups = []
    for k, (level, rows) in enumerate(zip(levels, members, strict=True)):
        counts = {key: int(marks[rows].sum()) for key, marks in ended.items()}
        counts |= {} if people is None else {"people": len(np.unique(people[rows]))}
        size = {"effective_size": effective_size(after[k])} if after and after[k].any() else {}
        groups.append(Group.model_validate({"level": level, "units": len(rows)} | counts | size))
    characteristics, left_out = list[Characteristic](), 0
    for name in dict.fromkeys(timeline.baseline + timeline[1].time_varying):
        too_many_levels = len(data.levels(name) or ()) > _MOST_LEVELS
        if too_many_levels or data.kind(name).dates or len(characteristics) >= _MOST_ROWS:
            left_out += 1
        else:
            characteristics += _characteristics(setting, name, members, before, after)
    return Baseline(
        treatment=treatment,
        groups=groups,
        characteristics=characteristics,
        weighted_for=weighted_for,
        left_out=left_out,
        to_last_horizon=setting.gives_risks,
    )


def _endings(setting: Setting) -> dict[str, Array]:
    """The endings that the study has. An outcome that is a number has no events."""
    marked = endings(setting)
    events = marked.pop("events")
    found = {key: marks for key, marks in marked.items() if setting.data.weights[marks].any()}
    return found if setting.wording.outcome_is == "number" else {"events": events} | found


def _characteristics(
    setting: Setting, name: str, members: list[Array], before: list[Array], after: list[Array] | None
) -> Iterator[Characteristic]:
    """A row for a number, one for the second of two levels, and one for each of more."""
    kind, levels = setting.data.kind(name), setting.data.levels(name) or ()
    values = [setting.data[name][rows] for rows in members]
    known = [~np.isnan(own) for own in values]
    is_factor = kind.categorical or len(levels) == 2
    for code in (levels[1:] if len(levels) == 2 else levels) if is_factor else (None,):
        features = values if code is None else [(own == code).astype(float) for own in values]
        unweighted = list(map(_moments, features, known, before))
        weighted = list(map(_moments, features, known, after)) if after else None
        # These decide whether a mean may be shown where small counts are hidden.
        implied: dict[str, Any] = {}
        if code is None and _hides_counts(setting.study):
            implied["implied_counts"] = [
                _implied_count(own[w > 0]) for own, w in zip(values, before, strict=True)
            ]
        yield Characteristic(
            column=name,
            level=None if code is None else kind.level(code),
            missing=[int((~own).sum()) for own in known],
            counts=None if code is None else [int(own.sum()) for own in features],
            before=unweighted,
            after=weighted,
            difference_before=_standardised(unweighted, unweighted),
            difference_after=_standardised(weighted, unweighted) if weighted else None,
            **implied,
        )


def _hides_counts(study: Study) -> bool:
    """One scenario's setting holds for the whole run."""
    reports = [plain(study.report), *(own.get("report") for own in study.scenarios.values())]
    return any(isinstance(each, dict) and each.get("hide_counts_below") for each in reports)


def _implied_count(values: Array) -> int:
    """A mean and an SD fix the shares of up to three values. Of more, they show how many leave the mode."""
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    return int(counts.min() if len(counts) in (2, 3) else counts.sum() - counts.max(initial=0))


def _moments(values: Array, known: Array, weights: Array) -> Moments:
    """s² = Σ w (x − x̄)² / Σ w · n / (n − 1), for the effective size n."""
    values, weights = values[known], weights[known]
    if not weights.any():
        return Moments(mean=None, sd=None)
    mean, size = np.average(values, weights=weights), effective_size(weights)
    spread = np.average((values - mean) ** 2, weights=weights)
    return Moments(mean=mean, sd=np.sqrt(spread * size / (size - 1)) if size > 1 + 1e-9 else None)


def _standardised(means: list[Moments], scales: list[Moments]) -> float | None:
    centres = np.array([each.mean for each in means], float)
    variance = np.mean(np.array([each.sd for each in scales], float) ** 2)
    return float(np.ptp(centres) / np.sqrt(variance)) if len(means) > 1 and variance > 0 else None
