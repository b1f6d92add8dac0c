"""A study and its data to one validated dataset, or to a refusal that lists every problem."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.data.contract import cells_of
from riesz_pipeline.data.dataset import CLUSTER, ROW, SAMPLED, WEIGHT, Dataset
from riesz_pipeline.data.follow_up import FollowUp
from riesz_pipeline.data.long import is_treated_once, widen
from riesz_pipeline.data.source import Places
from riesz_pipeline.data.table import read_table
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.notes import Note, collecting, note
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import Timeline, long_columns, timeline

MIN_UNITS = 2


@dataclass(frozen=True)
class Validated:
    data: Dataset
    timeline: Timeline
    summary: dict[str, Any]
    notes: list[Note]
    # Each unit's position in the input, those that were dropped included.
    positions: Array | range


def validate(study: Study, given: Any = None) -> Validated:
    if given is None and study.data is None:
        raise Refusal("data: the study names no data file, and no data was passed.")
    with collecting() as notes:
        data, places, problems = read_table(study, study.data if given is None else given)
        input_rows, periods, once = data.size, 1, False
        if study.long:
            if problems:
                raise Refusal(*problems)
            repeated = sum(long_columns(study.columns).values(), ())
            data, periods, first_rows = widen(data, study.long, repeated, places)
            places = Places(places.lines, first_rows)
            once = is_treated_once(data, long_columns(study.columns)["treatment"], periods)
        line = timeline(study, periods, once)
        follow_up = FollowUp(study, line, data, places)
        follow_up.walk()
        if problems := problems + follow_up.problems + list(_role_problems(study, line, data, places)):
            raise Refusal(*problems)
        ready = _finished(study, follow_up, places)
        summary = _summary(study, follow_up, ready) | {"input_rows": input_rows, "periods": len(line.periods)}
    positions = range(input_rows) if places.positions is None else places.positions
    return Validated(ready, line, summary, notes, positions)


def _role_problems(study: Study, line: Timeline, data: Dataset, places: Places) -> Iterator[Problem]:
    weights, probability = study.columns.weights, study.two_phase.probability if study.two_phase else None
    for name in (line.outcome, weights, probability):
        if name in data.columns and data.kind(name).text:
            yield Problem(
                f"column '{name}' must hold numbers, and holds labels.",
                cells_of(data, name, ~np.isnan(data[name])),
            )
            return
    if weights in data.columns and (negative := data[weights] < 0).any():
        yield Problem(f"columns.weights: '{weights}' is negative in {places.of(negative)}.")
    if study.two_phase and probability in data.columns and study.two_phase.indicator in data.columns:
        chances, sampled = data[probability], data[study.two_phase.indicator] == 1
        if (faulty := (chances > 1) | (chances < 0) | (sampled & (chances == 0))).any():
            text = (
                f"two_phase.probability: '{probability}' must be above 0 and at most 1, and is not in "
                f"{places.of(faulty)}."
            )
            yield Problem(text, cells_of(data, probability, faulty))


def _finished(study: Study, follow_up: FollowUp, places: Places) -> Dataset:
    columns, roles = follow_up.columns, study.columns
    if study.two_phase:
        columns[SAMPLED] = follow_up.sampled.astype(float)
    if follow_up.dropped.any() or study.two_phase or places.positions is not None:
        columns[ROW] = (
            np.arange(follow_up.data.size) if places.positions is None else places.positions
        ).astype(float)
    data = Dataset(columns, follow_up.data.kinds, follow_up.data.size)
    if follow_up.dropped.any():
        data = data.take(np.flatnonzero(~follow_up.dropped))
    if (units := int(data[SAMPLED].sum()) if study.two_phase else data.size) < MIN_UNITS:
        raise Refusal(f"the data has too few usable rows: {units}.")
    if roles.weights:
        if not 0 < data[roles.weights].sum() < np.inf:
            raise Refusal(f"columns.weights: '{roles.weights}' must add up to a positive, finite number.")
        data.columns[WEIGHT] = data[roles.weights] / data[roles.weights].mean()
    if roles.cluster:
        _, first, codes = np.unique(data[roles.cluster], return_index=True, return_inverse=True)
        data.columns[CLUSTER] = np.argsort(np.argsort(first))[codes].astype(float)
        if len(first) < MIN_UNITS:
            raise Refusal(f"columns.cluster: '{roles.cluster}' has one cluster, and a variance needs two.")
    return data


def _summary(study: Study, follow_up: FollowUp, data: Dataset) -> dict[str, Any]:
    handled = [
        {"column": n, "action": action, "rows": rows}
        for (n, action), rows in follow_up.handled.items()
        if rows
    ]
    done = {"drop": "are dropped", "impute": "are imputed", "censor": "are treated as censored"}
    for entry in handled:
        note(
            "missing_values",
            f"{entry['rows']:,} rows without '{entry['column']}' {done[str(entry['action'])]}.",
        )
    return {
        "units": data.size,
        "dropped": int(follow_up.dropped.sum()),
        "clusters": None if data.clusters is None else int(data.clusters.max()) + 1,
        "sampled": None if data.sampled_rows is None else len(data.sampled_rows),
        "missing": {"choices": study.missing.model_dump(), "handled": handled},
    }
