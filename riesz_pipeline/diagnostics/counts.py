"""What a report counts: how follow-up ends by the last horizon, and the people behind the units."""

from dataclasses import replace

import numpy as np
import pandas as pd

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.validation import Validated
from riesz_pipeline.dataset.dataset import ROW, Dataset
from riesz_pipeline.dataset.time_axis import CAUSE, CENSORED, COMPETING, EVENT, TIME
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.records import DataSummary, Endings
from riesz_pipeline.study.model import Study


def endings(setting: Setting) -> dict[str, Array]:
    """Who has the event by the last horizon, who a competing one, and who is censored before it."""
    data, timeline = setting.data, setting.timeline
    if CAUSE in data.columns:
        time, cause, last = data[TIME], data[CAUSE], timeline.times[-1]
        return {
            "events": (cause == EVENT) & (time <= last),
            "competing_events": (cause == COMPETING) & (time <= last),
            # Whoever leaves at the horizon itself was followed all the way.
            "censored": (cause == CENSORED) & (time < last),
        }
    event, competed, censored = np.zeros((3, data.size), bool)
    for t in range(1, timeline.horizons[-1] + 1):
        is_in = ~(event | competed | censored)
        followed = is_in & setting.followed(t).holds(data)
        for name in timeline[t].competing:
            competed |= followed & (data[name] == 1)
        seen = followed & ~competed & setting.risk_set("seen", t).holds(data)
        censored |= is_in & ~seen & ~competed
        if timeline[t].outcome:
            event |= seen & (data[timeline[t].outcome[0]] == 1)
    return {"events": event, "competing_events": competed, "censored": censored}


def people(study: Study, validated: Validated, data: Dataset) -> Array | None:
    """A code for each unit's person, or None if `columns.id` gives no person several units.

    `data` is the validated data, or its phase two.
    """
    names = [name for name in study.columns.id if name in validated.ids]
    if not names:
        return None
    rows = data[ROW].astype(np.int64) if ROW in data.columns else np.arange(data.size)
    keys = [validated.ids[name].take(rows).to_pandas() for name in names]
    # Ids may be numbered afresh in each cluster.
    keys += [] if data.clusters is None else [pd.Series(data.clusters)]
    codes = pd.Series(rows).groupby(keys, sort=False, observed=True).ngroup().to_numpy(float)
    # An empty id is nobody else's.
    codes = np.where(np.isnan(codes), -1 - np.arange(data.size), codes)
    return codes if len(np.unique(codes)) < data.size else None


def with_weight(validated: Validated) -> Validated:
    """The units to count. Those of weight zero are outside the population, and serve only its variance."""
    inside = np.flatnonzero(validated.data.weights)
    if len(inside) == validated.data.size:
        return validated
    part = validated.take(inside)
    # A cluster without a member still counts in the variance.
    return replace(part, summary=part.summary.model_copy(update={"clusters": validated.summary.clusters}))


def reported_summary(study: Study, validated: Validated) -> DataSummary:
    """The summary of the units with weight, with their people and their endings by the last horizon."""
    validated = with_weight(validated)
    data, summary = validated.data, validated.summary
    if (codes := people(study, validated, data)) is not None:
        summary = summary.model_copy(update={"people": len(np.unique(codes))})
    if CAUSE in data.columns:
        marked = endings(Setting(study, validated.timeline, data))
        counts = Endings(**{key: int(marks.sum()) for key, marks in marked.items()})
        summary = summary.model_copy(update={"by_last_horizon": counts})
    return summary
