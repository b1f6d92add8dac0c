"""For a first study file: which rows to analyse, whose they are, and how they were sampled."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.source import looks_like_id
from riesz_pipeline.cohort.clusters import varies_within
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.kernels import fingerprints
from riesz_pipeline.starter import headers
from riesz_pipeline.study.expression import quote
from riesz_pipeline.study.timeline import MAX_PERIODS

_BODY_WEIGHTS = (2, 250)
_PERIODS_OF_START_STOP = 10
_MOST_NAMED_VISITS = 50
_FEWEST_PEOPLE, _FEWEST_CLUSTERS = 10, 6


def matching(pattern: re.Pattern[str], names: Iterable[str]) -> list[str]:
    """The names that the pattern fits whole."""
    return list(filter(pattern.fullmatch, names))


def codes_of(data: Dataset, *names: str) -> Array:
    """A number from 0 for each combination of the columns' values."""
    return np.unique(fingerprints([data[name] for name in names], data.size), return_inverse=True)[1]


def _are_unique(data: Dataset, *names: str) -> bool:
    return bool(codes_of(data, *names).max() == data.size - 1)


def analysis_rows(data: Dataset) -> tuple[Dataset, list[tuple[str, str]]]:
    """ADaM stacks several parameters, and flags one record a visit. Gives each `keep`, with its reason."""
    keeps = []
    for name in [name for name in data.columns if name.upper() == "PARAMCD"]:
        if data.kind(name).text and len(data.levels(name) or ()) > 1:
            code = data[name][~np.isnan(data[name])][0]
            others = ", ".join(data.kind(name).labels[:10])
            keeps.append((f"{quote(name)} == {data.kind(name).level(code)!r}", f"Choose one of {others}"))
            data = data.take(np.flatnonzero(data[name] == code))
    for name in matching(headers.ANALYSIS_FLAG, data.columns):
        if is_y_or_blank(data, name):
            keeps.append((f"not missing({quote(name)})", "The records that are flagged for analysis"))
            data = data.take(np.flatnonzero(~np.isnan(data[name])))
    return data, keeps


def is_y_or_blank(data: Dataset, name: str) -> bool:
    """Whether the column is a flag that is left empty for no."""
    kind = data.kind(name)
    is_yes = [str(kind.level(code)).upper() for code in data.levels(name) or ()] in (["Y"], ["YES"])
    return is_yes and data.has_gaps(name) and bool(headers.FLAG.fullmatch(name))


def survey_weights(data: Dataset, free: Collection[str]) -> list[str]:
    """The columns that seem to be sampling weights, the likeliest first."""
    numbers = [
        name for name in _varying(data, free) if not data.kind(name).labels and np.nanmin(data[name]) >= 0
    ]
    clusters = matching(headers.CLUSTER, data.columns)
    in_a_survey = (
        bool(clusters and matching(headers.STRATA, data.columns)) or "psu" in "".join(clusters).lower()
    )
    sure = [name for pattern in headers.SURVEY_WEIGHTS for name in matching(pattern, numbers)]
    doubtful = matching(headers.WEIGHT, numbers)
    return sure + [name for name in doubtful if _is_no_body_weight(data[name], in_a_survey=in_a_survey)]


def _varying(data: Dataset, names: Collection[str]) -> list[str]:
    return [name for name in names if np.fmin.reduce(data[name]) < np.fmax.reduce(data[name])]


def survey_design(data: Dataset, free: Collection[str]) -> dict[str, str]:
    """The columns for `weights`, `cluster` and `strata`."""
    varying, weights = _varying(data, free), survey_weights(data, free)
    clusters, strata = matching(headers.CLUSTER, varying), matching(headers.STRATA, varying)
    # Only within strata are clusters numbered 1 and 2. Otherwise so few are kinds of people.
    clusters = [name for name in clusters if strata or codes_of(data, name).max() + 1 >= _FEWEST_CLUSTERS]
    # Without weights or clusters, strata are a trial's, and make a good covariate.
    found = {"weights": weights, "cluster": clusters, "strata": strata if weights or clusters else []}
    return {role: names[0] for role, names in found.items() if names}


def _is_no_body_weight(values: Array, *, in_a_survey: bool) -> bool:
    """A survey's weights vary more than bodies do, or are scaled to 1, or are far too large."""
    mean, (lightest, heaviest) = np.nanmean(values), _BODY_WEIGHTS
    variation = np.nanstd(values) / mean
    if in_a_survey:
        return bool(variation > 0.35 or not lightest < mean < heaviest)
    # Newborns are weighed in grams, and are seldom over 5,000.
    is_odd_size = not lightest < mean < heaviest
    return bool(variation > (0.35 if is_odd_size else 0.5) or abs(mean - 1) < 0.05 or mean > 5000)


def numbered_visits(data: Dataset, name: str) -> dict[str, int]:
    """The number of each label, if they are such as Baseline, Week 4 and Week 12. Otherwise none."""
    labels = data.kind(name).labels
    if not data.kind(name).text or not headers.PERIOD.fullmatch(name) or len(labels) > _MOST_NAMED_VISITS:
        return {}
    parts = {label: re.fullmatch(r"(\D+)(\d{1,6})", label) for label in labels if label.lower() != "baseline"}
    if not all(parts.values()) or len({part[1] for part in parts.values() if part}) != 1:
        return {}
    numbers = dict.fromkeys(labels, 0) | {label: int(part[2]) for label, part in parts.items() if part}
    return numbers if len(set(numbers.values())) == len(labels) else {}


def has_lone_clusters(data: Dataset, design: dict[str, str]) -> bool:
    """Whether a stratum has one cluster, or without clusters one unit."""
    if "strata" not in design:
        return False
    stratum = codes_of(data, design["strata"])
    if "cluster" in design:
        stratum = stratum[
            np.unique(codes_of(data, design["strata"], design["cluster"]), return_index=True)[1]
        ]
    return bool((np.bincount(stratum) == 1).any())


@dataclass(frozen=True)
class People:
    """Whose each row is. With `period` the data is long, and with `start` it has start-stop rows."""

    id: str
    person: Array = field(repr=False)
    period: str | None = None
    start: str | None = None

    @property
    def repeat(self) -> bool:
        """Whether anyone has several rows."""
        return bool(self.person.max() < len(self.person) - 1)

    @property
    def over_time(self) -> bool:
        """Whether a person's rows have a known order."""
        return bool(self.period or self.start)

    def changes(self, values: Array) -> bool:
        """Whether anyone's rows have two values."""
        return varies_within(values, self.person)

    def lacks(self, values: Array) -> bool:
        """Whether anyone has no value in any row."""
        return bool((np.bincount(self.person, ~np.isnan(values)) == 0).any())

    def skip_periods(self, data: Dataset) -> bool:
        """Whether anyone in long data lacks a row for a period before their last."""
        assert self.period is not None
        position = np.unique(data[self.period], return_inverse=True)[1]
        return bool((position[self.last_rows(data)] + 1).sum() > data.size)

    def last_rows(self, data: Dataset) -> Array:
        """Whether each row of long data is its person's last."""
        assert self.period is not None
        last = np.full(self.person.max() + 1, -np.inf)
        np.maximum.at(last, self.person, data[self.period])
        return data[self.period] == last[self.person]


def people(data: Dataset, free: Collection[str], *, timed: bool) -> People | None:
    """From a column that is named like a person's id, or else from any whose values recur once a period."""
    complete = [name for name in _varying(data, free) if not data.has_gaps(name)]
    counts = {name: codes_of(data, name).max() + 1 for name in matching(headers.PERSON, complete)}
    # A subject's number may start afresh at each site, so the id that tells most people apart comes first.
    persons = sorted((name for name in counts if counts[name] >= _FEWEST_PEOPLE), key=lambda n: -counts[n])
    numbers = [name for name in complete if not data.kind(name).labels]
    orders = matching(headers.START if timed else headers.PERIOD, numbers)
    for name, order in product(persons or sorted(complete, key=lambda n: not looks_like_id(n)), orders):
        person = codes_of(data, name)
        # Without an id's name, it takes many repeats to tell one from a measurement with a few ties.
        most = data.size - 1 if persons or looks_like_id(name) else data.size / 1.8
        if not _FEWEST_PEOPLE <= person.max() + 1 <= most or not _are_unique(data, name, order):
            continue
        if timed and data[order].min() == 0:
            return People(name, person, start=order)
        if not timed and _are_periods(data[order], person):
            return People(name, person, period=order)
    return People(persons[0], codes_of(data, persons[0])) if persons else None


def _are_periods(times: Array, person: Array) -> bool:
    """Whether most people start at the first, and enough people have each."""
    counts = np.unique(times, return_counts=True)[1]
    return bool(
        len(counts) <= MAX_PERIODS and counts[0] > person.max() / 2 and counts.min() >= counts[0] / 10
    )


def start_stop_keys(data: Dataset, found: People, time: str) -> dict[str, Any]:
    """The further keys of `follow_up`, with a round width that makes ten periods or so."""
    width = float(f"{np.nanmax(data[time]) / _PERIODS_OF_START_STOP:.1g}")
    return {"id": found.id, "start": found.start, "width": int(width) if width.is_integer() else width}
