"""A study and its data to one validated dataset, or to a refusal that lists every problem."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import xxhash

from riesz_pipeline.arrays import Array, count
from riesz_pipeline.cells.source import Places
from riesz_pipeline.cohort.allocation import with_allocation
from riesz_pipeline.cohort.contract import cells_of
from riesz_pipeline.cohort.copies import copies
from riesz_pipeline.cohort.design import with_design
from riesz_pipeline.cohort.follow_up import never_at_risk, with_follow_up
from riesz_pipeline.cohort.long import widen
from riesz_pipeline.cohort.period_order import check_order
from riesz_pipeline.cohort.removed import Delivered, after_taking, delivered_columns
from riesz_pipeline.cohort.risk_sets import RiskSets
from riesz_pipeline.cohort.start_stop import cut
from riesz_pipeline.cohort.table import read_table
from riesz_pipeline.cohort.wording import wording
from riesz_pipeline.dataset.dataset import CLUSTER, ROW, SAMPLED, WEIGHT, Dataset
from riesz_pipeline.dataset.time_axis import CAUSE, CENSORED, COMPETING, EVENT
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.notes import collecting, guess, warn
from riesz_pipeline.records import Censoring, DataSummary, Handled, Labelled, MissingSummary, Note, Wording
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import Timeline, timeline

MIN_UNITS = 2
_DONE = {
    "drop": "are dropped",
    "impute": "are imputed",
    "censor": "are treated as censored from there on",
    "unsample": "count as not sampled for phase two",
}


@dataclass(frozen=True)
class Validated:
    """The data that a study analyses, with one row a unit, and what was learned on the way."""

    data: Dataset
    timeline: Timeline
    summary: DataSummary
    # The points at which units are censored, each with a mark for those who are.
    exits: list[tuple[Censoring, Array]]
    notes: list[Note]
    # Each unit's position in the input, those that were dropped included.
    positions: Array | range
    # The id columns' cells, for every input row.
    ids: Mapping[str, pa.Array]
    # After `prepare`, each input row's position in the table that was read.
    origin: Array | None
    wording: Wording
    # The design's codes for its clusters, or else its units, that are not analysed.
    removed: Dataset | None = None

    def row_numbers(self, positions: Array | range) -> Array:
        """What the user knows some input rows by, counted from 1."""
        at = np.arange(len(positions)) if isinstance(positions, range) else positions.astype(np.int64)
        return (at if self.origin is None else self.origin[at]) + 1

    @property
    def censoring(self) -> list[Censoring]:
        """Where the units with weight are censored."""
        counts = ((point, np.count_nonzero(self.data.weights[units])) for point, units in self.exits)
        return [point.model_copy(update={"units": int(found)}) for point, found in counts if found]

    @cached_property
    def units_digest(self) -> str:
        """A digest of which input rows are the analysed units, in order."""
        numbers = self.data[ROW] if ROW in self.data.columns else range(self.data.size)
        if isinstance(numbers, range) and self.origin is None:
            return f"the first {self.data.size}"
        rows = self.row_numbers(numbers)
        is_start = rows[-1] == len(rows) and (np.diff(rows) == 1).all()
        return f"the first {len(rows)}" if is_start else xxhash.xxh3_128_hexdigest(rows.data)

    def in_input_order(self, values: Array) -> Array:
        """One value a unit, with gaps for those that the study dropped or trimmed."""
        if len(values) == len(self.positions):
            return values
        spread = np.full(len(self.positions), np.nan)
        # People with several rows are in the order of their ids, which need not be that of the file.
        order = np.argsort(self.positions)
        spread[order[np.searchsorted(self.positions, self.data[ROW], sorter=order)]] = values
        return spread

    def take(self, units: Array) -> "Validated":
        """Some of the units as a study of their own, which can be planned and run like any other."""
        data = self.data.take(units)
        data.columns.setdefault(ROW, np.asarray(units, float))
        if WEIGHT in data.columns:
            data.columns[WEIGHT] = data[WEIGHT] / data[WEIGHT].mean()
        if CLUSTER in data.columns:
            data.columns[CLUSTER] = np.unique(data[CLUSTER], return_inverse=True)[1].astype(float)
        exits = [(point, marks[units]) for point, marks in self.exits]
        summary, removed = (
            self.summary.model_copy(update=_counts(data)),
            after_taking(self.data, units, data, self.removed),
        )
        return replace(self, data=data, summary=summary, exits=exits, removed=removed)


def validate(study: Study, given: Any = None) -> Validated:
    """Reads `given`, or else the study's own file, and checks it against the columns' roles.

    Of imputed data, this is the first copy.
    """
    return validate_copies(study, given)[0]


def validate_copies(
    study: Study, given: Any = None, before_keep: Mapping[str, Array] | None = None
) -> list[Validated]:
    """Each imputed copy as a study of its own. Data that is not imputed is its one copy.

    `before_keep` has the design's columns for all the rows, if `prepare` has left any out of `given`.
    """
    if given is None and study.data is None:
        raise Refusal("data: the study names no data file, and no data was passed.")
    with collecting() as of_the_file:
        data, places, problems, labels = read_table(study, study.data if given is None else given)
        data = _with_declared_continua(study, data)
        # These layouts can't be looked into while a column is absent or unreadable.
        if problems and (study.long or study.follow_up or study.columns.imputation):
            raise Refusal(*problems)
        imputed = copies(study, data, places) if study.columns.imputation else []
    if not imputed:
        return [_validated(study, data, places, problems, of_the_file, labels, before_keep)]
    made: list[Validated] = []
    for copy in imputed:
        try:
            made.append(_validated(study, copy.data, copy.places, [], of_the_file, labels, before_keep))
        except Refusal as refusal:
            raise refusal._under(f"copy {copy.label}") from None
        if not np.array_equal(made[-1].data.columns.get(ROW, ()), made[0].data.columns.get(ROW, ())):
            raise Refusal(
                f"columns.imputation: `missing` drops other units in copy {copy.label} than in the first."
            )
        if made[-1].timeline != made[0].timeline:
            raise Refusal(
                f"columns.imputation: copy {copy.label} has other periods, histories or horizons than the "
                "first. Settle them with follow_up.times, long.treatment and long.earlier_outcomes."
            )
    return made


def _validated(
    study: Study,
    data: Dataset,
    places: Places,
    problems: list[Problem],
    earlier_notes: list[Note],
    labels: dict[str, Labelled],
    before_keep: Mapping[str, Array] | None,
) -> Validated:
    input_rows, as_read = (
        data.size,
        {name: data[name] for name in delivered_columns(study) & data.columns.keys()},
    )
    with collecting() as notes:
        data, laid_out, places = _one_row_a_unit(study, data, places)
        risk_sets = RiskSets(study, laid_out, data, places)
        risk_sets.walk()
        problems = [*problems, *risk_sets.problems, *_role_problems(study, laid_out, data, places)]
        if problems:
            raise Refusal(*problems)
        check_order(risk_sets)
        if study.follow_up:
            risk_sets.gaps.dropped |= never_at_risk(study.follow_up, data, places)
        kept = _kept_units(risk_sets)
        rows = kept[ROW].astype(int) if ROW in kept.columns else np.arange(kept.size if as_read else 0)
        if before_keep and places.origin is not None:
            as_read, rows = dict(before_keep), places.origin[rows]
        ready, removed = with_design(study, laid_out, kept, Delivered(as_read, rows))
        laid_out = with_allocation(study, laid_out, ready, removed)
        summary = _summary(risk_sets, ready, input_rows)
    positions = range(input_rows) if places.positions is None else places.positions
    return Validated(
        ready,
        laid_out,
        summary,
        _exits(risk_sets),
        earlier_notes + notes,
        positions,
        places.ids,
        places.origin,
        wording(study, laid_out, ready, labels),
        removed,
    )


def _one_row_a_unit(study: Study, data: Dataset, places: Places) -> tuple[Dataset, Timeline, Places]:
    """Wide data with an outcome column is that already. Other layouts are brought to it."""
    if not (study.long or study.follow_up):
        return data, timeline(study), places
    if study.long_format:
        data, periods, first_rows = (widen if study.long else cut)(study, data, places)
        return data, timeline(study, periods), replace(places, positions=first_rows)
    assert study.follow_up is not None
    laid_out = timeline(study)
    subgroups = [name for spec in study.estimands.values() for name in spec.by_columns]
    data, times = with_follow_up(study.follow_up, data, (*laid_out.treatments, *subgroups), places)
    return data, replace(laid_out, times=times), places


def _with_declared_continua(study: Study, data: Dataset) -> Dataset:
    declared = [name for name in study.columns.continuous if name in data.kinds]
    for name in declared:
        if data.kind(name).text:
            raise Refusal(f"columns.continuous: '{name}' holds labels, not numbers.")
    kinds = {name: replace(data.kind(name), categorical=False, continuous=True) for name in declared}
    return Dataset(data.columns, data.kinds | kinds, data.size) if kinds else data


def _role_problems(study: Study, laid_out: Timeline, data: Dataset, places: Places) -> Iterator[Problem]:
    weights, phases = study.columns.weights, study.two_phase
    probability = phases.probability if phases else None
    for name in (laid_out.outcome, weights, probability):
        if name in data.columns and data.kind(name).text:
            labels = cells_of(data, name, ~np.isnan(data[name]))
            yield Problem(f"column '{name}' must hold numbers, and holds labels.", labels)
            return
    if weights in data.columns and (data[weights] < 0).any():
        yield Problem(f"columns.weights: '{weights}' is negative in {places.of(data[weights] < 0)}.")
    if phases and probability in data.columns and phases.indicator in data.columns:
        chances, sampled = data[probability], data[phases.indicator] == 1
        # Some files hold 0 for all outside phase two. A 0 for only some means they could not be sampled.
        placeholder = ~sampled if not (chances[~sampled] > 0).any() else False
        faulty = (chances > 1) | (chances < 0) | ((chances == 0) & ~np.asarray(placeholder))
        if faulty.any():
            text = (
                f"two_phase.probability: '{probability}' must be above 0 and at most 1, and is not in "
                f"{places.of(faulty)}. Nothing can stand for units that had no chance of being sampled."
            )
            yield Problem(text, cells_of(data, probability, faulty))


def _kept_units(risk_sets: RiskSets) -> Dataset:
    columns, gaps, positions = risk_sets.columns, risk_sets.gaps, risk_sets.places.positions
    if gaps.sampled is not None:
        columns[SAMPLED] = gaps.sampled.astype(float)
    if positions is not None:
        columns[ROW] = positions.astype(float)
    elif gaps.dropped.any() or gaps.sampled is not None:
        columns[ROW] = np.arange(risk_sets.data.size, dtype=float)
    data = Dataset(columns, risk_sets.data.kinds, risk_sets.data.size)
    if gaps.dropped.any():
        data = data.take(np.flatnonzero(~gaps.dropped))
    units = data.size if gaps.sampled is None else int(data[SAMPLED].sum())
    if units < MIN_UNITS:
        raise Refusal(f"the data has too few usable rows: {units}.")
    return data


def _summary(risk_sets: RiskSets, data: Dataset, input_rows: int) -> DataSummary:
    handled = []
    for (name, action), rows in risk_sets.gaps.handled.items():
        handled.append(Handled(column=name, action=action, rows=rows))
        warn("missing_values", count=rows, name=name, done=_DONE[action])
    if count(data.counted) < data.size:
        guess("Rows of weight zero are in the design, but the results don't count them as units.")
    return DataSummary(
        **_counts(data),
        dropped=int(risk_sets.gaps.dropped.sum()),
        missing=MissingSummary(choices=risk_sets.study.missing.model_dump(), handled=handled),
        input_rows=input_rows,
        periods=len(risk_sets.timeline.periods),
    )


def _counts(data: Dataset) -> dict[str, Any]:
    endings = {"events": EVENT, "competing_events": COMPETING, "censored": CENSORED}
    ended = {
        key: int(np.sum(data[CAUSE] == cause)) for key, cause in endings.items() if CAUSE in data.columns
    }
    return ended | {
        "units": data.size,
        "clusters": None if data.clusters is None else int(data.clusters.max()) + 1,
        "sampled": None if data.sampled_rows is None else len(data.sampled_rows),
    }


def _exits(risk_sets: RiskSets) -> list[tuple[Censoring, Array]]:
    gaps, exits = risk_sets.gaps, []
    for point in risk_sets.censoring:
        units = point.units if gaps.sampled is None else point.units & gaps.sampled
        exits.append((Censoring(period=point.period, before=point.before, units=0), units[~gaps.dropped]))
    return exits
