"""Holds what a study declares to its data: one unit an id, and covariates that come before the outcome."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from riesz_pipeline.arrays import Array, only_on
from riesz_pipeline.cohort.clusters import varies_within
from riesz_pipeline.cohort.repeats import id_codes
from riesz_pipeline.cohort.validation import Validated
from riesz_pipeline.dataset.dataset import BLOCK, ROW
from riesz_pipeline.dataset.determination import cut_from, determining
from riesz_pipeline.dataset.time_axis import CAUSE, EVENT
from riesz_pipeline.errors import listed
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.notes import warn
from riesz_pipeline.starter.headers import VISIT
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import Names


def check_ids(study: Study, validated: Validated) -> None:
    """Warns where analysed units share a `columns.id`, and the design takes them for independent."""
    data = validated.data
    # A visit's number beside the patient's tells the rows apart, but not the people.
    names = [name for name in study.columns.id if not VISIT.fullmatch(name)] or study.columns.id
    if not names:
        return
    positions = data[ROW].astype(np.int64) if ROW in data.columns else np.arange(data.size)
    person, known = np.zeros(data.size, np.int64), data.weights > 0
    for name in names:
        codes = id_codes(pa.chunked_array([validated.ids[name].take(positions)]))
        if codes is None:
            return
        known = known & ~np.isnan(codes)
        person = pd.factorize(person * data.size + np.nan_to_num(codes).astype(np.int64))[0]
    person = person[known]
    units, people = len(person), np.count_nonzero(np.bincount(person))
    if people == units:
        return
    if data.clusters is not None:
        if varies_within(data.clusters[known], person):
            warn("repeated_id", "across clusters", names=listed(names), cluster=study.columns.cluster)
    # In a crossover trial each person is a block, whose variance allows for what their rows share.
    elif BLOCK not in data.columns or not _same_groups(data[BLOCK][known].astype(np.int64), person):
        warn("repeated_id", names=listed(names), units=units, people=people)


def _same_groups(a: Array, b: Array) -> bool:
    return not varies_within(a, b) and not varies_within(b, a)


def check_covariates(setting: Setting) -> None:
    """Warns of covariates that give the outcome away, which leaves the treatment nothing to explain."""
    data = setting.data
    for outcome, values, names in _outcomes(setting):
        values = only_on(data.counted, values)
        if found := determining(data, values, names):
            warn("outcome_determined", names=listed(f"'{name}'" for name in found), outcome=outcome)
            return
        if name := cut_from(data, values, names):
            warn("outcome_determined", "cut", name=name, outcome=outcome)
            return


def _outcomes(setting: Setting) -> Iterator[tuple[str, Array, Names]]:
    """Each form of the outcome, with the covariates that are declared to come before a treatment."""
    timeline, data, follow_up = setting.timeline, setting.data, setting.study.follow_up
    treated = [t for t in timeline.numbers if timeline[t].treatment] or [1]
    # A covariate from after the last treatment is averaged over, and may be anything.
    periods = treated[:1] if timeline.events else range(1, treated[-1] + 1)
    names = timeline.baseline + tuple(name for t in periods for name in timeline[t].time_varying)
    adjust = setting.study.adjust
    if adjust and adjust.outcome is not None and adjust.treatment is not None:
        seen = timeline.covariates(adjust.outcome + adjust.treatment)
        names = tuple(name for name in names if name in seen)
    if not names and not timeline.events:
        return
    if follow_up and timeline.times:
        yield follow_up.time, data[follow_up.time], names
        yield follow_up.status, np.where(np.isnan(data[CAUSE]), np.nan, data[CAUSE] == EVENT), names
    yield follow_up.status if follow_up else timeline.outcome, data[timeline.outcome], names
    for t in treated if timeline.events else ():
        if timeline[t].time_varying:
            (event,) = timeline[t].outcome
            yield (
                event,
                np.where(setting.followed(t).holds(data), data[event], np.nan),
                timeline[t].time_varying,
            )
