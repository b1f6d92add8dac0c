"""The analysed columns in a few numbers each, for the next run to measure drift against."""

from collections.abc import Iterator

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.validation import Validated
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.time_axis import CAUSE, EVENT, TIME
from riesz_pipeline.records import Profiled

# A rarer level is a few people's cell, and these summaries reach the Prefect server.
_LEAST_IN_A_LEVEL = 10


def profile(validated: Validated) -> list[Profiled]:
    """The profile of the covariates, treatments and outcomes."""
    data, made = validated.data, list[Profiled]()
    # Follow-up times make an outcome column of their own, which says less than the two features below.
    derived = validated.timeline.outcome if TIME in data.columns else None
    for column in validated.timeline.columns():
        if column.name in data.columns and column.name != derived and not column.name.startswith("@@"):
            made += _of_column(data, column.name, column.role)
    if TIME in data.columns:
        made.append(_of_numbers("follow-up time", "outcome", data[TIME]))
        made.append(
            _of_share("the event", "the event", "outcome", int(np.sum(data[CAUSE] == EVENT)), data.size)
        )
    return made


def _of_column(data: Dataset, name: str, role: str) -> Iterator[Profiled]:
    known, kind = data[name][~np.isnan(data[name])], data.kind(name)
    if len(known) < data.size:
        yield _of_share(name, f"{name} is empty", role, data.size - len(known), data.size)
    if len(known) < _LEAST_IN_A_LEVEL:
        return
    if not (kind.categorical or kind.labels):
        yield _of_numbers(name, role, known)
        return
    codes, counts = np.unique(known, return_counts=True)
    common = counts >= _LEAST_IN_A_LEVEL
    for code, count in zip(codes[common].tolist(), counts[common].tolist(), strict=True):
        yield _of_share(name, f"{name} = {kind.level(code)}", role, count, len(known))
    if not common.all():
        yield _of_share(name, f"{name} has a rare level", role, int(counts[~common].sum()), len(known))


def _of_numbers(feature: str, role: str, values: Array) -> Profiled:
    return Profiled(
        column=feature, feature=feature, role=role, units=len(values), mean=values.mean(), sd=values.std()
    )


def _of_share(column: str, feature: str, role: str, count: int, units: int) -> Profiled:
    share = count / units
    return Profiled(
        column=column, feature=feature, role=role, units=units, mean=share, sd=np.sqrt(share * (1 - share))
    )
