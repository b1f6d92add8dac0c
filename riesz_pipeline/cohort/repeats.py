"""Warns of rows that repeat others more often than chance allows. Discrete data repeats by nature."""

from collections.abc import Collection, Mapping, Set

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.arrow_types import floats, is_text, plain
from riesz_pipeline.cells.source import Places, looks_like_id
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.deferred import bdtrc
from riesz_pipeline.kernels import any_tie, fingerprints
from riesz_pipeline.notes import warn
from riesz_pipeline.study.fields import as_list
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.policies import reads

# A column with more distinct values than this among the first rows helps to tell units apart.
_FINE = 20
_SAMPLE = 2048
_MAX_FINE_COLUMNS = 6
# More rows than this with the same measurements are a cluster or a heap at zero, and not copies.
_MAX_COPIES = 5
_CHANCE = 1e-3


def warn_of_repeats(
    study: Study, data: Dataset, spare: Mapping[str, pa.ChunkedArray], places: Places
) -> None:
    """Notes `repeated_rows`. `spare` holds unused columns, among which an id can settle the matter."""
    if not data.columns:
        return
    columns = list(data.columns.values())
    copies = None
    for header, stored in spare.items():
        ids = id_codes(stored) if looks_like_id(header) else None
        if ids is None:
            continue
        if np.fmax.reduce(ids) == data.size - 1:
            return
        if copies is None:
            copies = _copies_by_id(ids, columns)
    if copies is None:
        copies = _copies_by_own_measurements(study, data)
    if copies is None:
        copies = _second_half(columns)
    if copies is not None:
        warn("repeated_rows", rows=places.of(copies))


def id_codes(stored: pa.ChunkedArray) -> Array | None:
    """A number for each id, counted from 0, and NaN for none. None if the cells' type is no id's."""
    cells = plain(stored)
    if is_text(cells.type):
        cells = pc.if_else(pc.is_in(cells, pa.array(["", "NA"], cells.type)), None, cells)
    elif pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
    elif not pa.types.is_integer(cells.type):
        return None
    return floats(pc.dictionary_encode(cells).indices)


def _again(values: Array) -> Array:
    """Whether an earlier row has each value."""
    again = np.ones(len(values), bool)
    again[np.unique(values, return_index=True)[1]] = False
    return again


def _pairs(values: Array) -> float:
    """How many pairs of rows have the same value."""
    counts = np.unique(values, return_counts=True)[1].astype(float)
    return float(counts @ (counts - 1) / 2)


def _agreement(values: Array) -> float:
    """The chance that two rows have the same value, judged from the first rows and never zero."""
    sample = values[:_SAMPLE]
    return (_pairs(sample) + 1) / (len(sample) * (len(sample) - 1) / 2 + 1)


def _agreement_nearby(patterns: Array, measurement: Array) -> float:
    """The chance that rows agree if their measurements are close but unequal, which may predict the rest."""
    order = np.argsort(measurement)
    unequal = np.diff(measurement[order]) > 0
    agree = np.diff(patterns[order]) == 0
    return float(agree[unequal].mean())


def _copies_by_id(ids: Array, columns: list[Array]) -> Array | None:
    """Rows with an earlier row's id, if all that share an id are the same throughout."""
    again = _again(ids) & ~np.isnan(ids)
    if not 0 < again.mean() <= 0.9:
        return None
    same = _again(fingerprints([ids, *columns], len(ids)))
    return again if same[again].all() else None


def _copies_by_own_measurements(study: Study, data: Dataset) -> Array | None:
    """Units sampled alike share a weight, and those of a cluster share its values. Neither is evidence."""
    roles, phases = study.columns, study.two_phase
    shared = {*study.design_columns(), *reads(study.propensity), phases.probability if phases else None}
    copies = _copies_by_measurements(study, data, shared)
    if copies is None or not roles.cluster:
        return copies
    cluster = [data[name] for name in (roles.strata, roles.cluster) if name]
    together = _pairs(fingerprints(cluster, data.size))
    shared |= {n for n in data.columns if _pairs(fingerprints([*cluster, data[n]], data.size)) == together}
    return _copies_by_measurements(study, data, shared)


def _outcomes_differ(data: Dataset, outcomes: Collection[str], rows: Array, repeats: float) -> bool:
    """Whether rows that agree on all else differ in outcome at least half as often as any two rows do."""
    rest = (values[rows] for name, values in data.columns.items() if name not in outcomes)
    alike, sample = _pairs(fingerprints(rest, len(rows))), min(data.size, _SAMPLE)
    agreement = _agreement(fingerprints((data[name][:sample] for name in outcomes), sample))
    return alike - repeats > alike * (1 - agreement) / 2


def _copies_by_measurements(study: Study, data: Dataset, common: Set[str | None]) -> Array | None:
    """Rows that tie on the finely measured columns, but for the `common`, should seldom agree on the rest."""
    size, columns = data.size, list(data.columns.values())
    variety = np.array([0 if n in common else len(np.unique(data[n][:_SAMPLE])) for n in data.columns])
    finest = {i for i in np.argsort(-variety)[:_MAX_FINE_COLUMNS].tolist() if variety[i] > _FINE}
    if not finest:
        return None
    fine = [columns[i] for i in sorted(finest)]
    others = [values for i, values in enumerate(columns) if i not in finest]
    measured = fingerprints(fine, size)
    if not any_tie(measured):
        return None
    distinct, counts = np.unique(measured, return_counts=True)
    shared = distinct[(counts > 1) & (counts <= _MAX_COPIES)]
    # Where most rows are in heaps, the few ties are extreme values, and those go with the same covariates.
    if not len(shared) or counts[counts <= _MAX_COPIES].sum() < size / 4:
        return None
    rows = np.flatnonzero(np.isin(measured, shared))
    whole = fingerprints((values[rows] for values in columns), len(rows))
    ties, repeats = _pairs(measured[rows]), _pairs(whole)
    sample = min(size, _SAMPLE)
    patterns = fingerprints((values[:sample] for values in others), sample)
    nearby = _agreement_nearby(patterns, columns[variety.argmax()][:sample])
    agreement = max(_agreement(patterns), nearby)
    expected_ties = size * (size - 1) / 2 * np.prod([_agreement(values) for values in fine])
    ties_are_unlikely = expected_ties < 10 * _CHANCE * repeats and repeats >= 0.9 * ties
    agreement_is_unlikely = bdtrc(repeats - 1, int(ties), agreement) < _CHANCE
    mostly_agree = repeats >= ties * (1 + agreement) / 2
    if not ties_are_unlikely and not (agreement_is_unlikely and mostly_agree):
        return None
    # Neighbours share an area's measurements without being copies, and only their outcomes can show that.
    outcomes = study.follow_up.columns().values() if study.follow_up else as_list(study.columns.outcome)
    is_measured = any(name in outcomes for i, name in enumerate(data.columns) if i in finest)
    if not is_measured and _outcomes_differ(data, outcomes, rows, repeats):
        return None
    copies = np.zeros(size, bool)
    copies[rows] = _again(whole)
    return copies


def _second_half(columns: list[Array]) -> Array | None:
    """A file that was appended to itself, which shows even if every column is discrete."""
    half, odd = divmod(len(columns[0]), 2)
    if odd or half < _FINE:
        return None
    for count in (_FINE, half):
        if not all(np.array_equal(x[:count], x[half : half + count], equal_nan=True) for x in columns):
            return None
    return np.arange(2 * half) >= half
