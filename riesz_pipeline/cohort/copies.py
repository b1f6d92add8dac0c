"""Multiply imputed data, stacked as mice writes it, to one table a copy."""

from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.source import Places
from riesz_pipeline.cells.study_columns import MICE_ID
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Refusal
from riesz_pipeline.notes import guess
from riesz_pipeline.study.inputs import Contract
from riesz_pipeline.study.model import Study

MAX_COPIES = 200


class Copy(NamedTuple):
    """One copy's rows, in the same order of units as every other's. Messages count rows within it."""

    label: object
    data: Dataset
    places: Places


def copies(study: Study, stacked: Dataset, places: Places) -> list[Copy]:
    """The imputed copies, without mice's copy 0, which is the data before imputation."""
    name = study.columns.imputation
    assert name is not None
    if stacked.has_gaps(name):
        raise Refusal(f"columns.imputation: '{name}' is empty in {places.of(np.isnan(stacked[name]))}.")
    codes = np.unique(stacked[name]).tolist()
    if len(codes) > MAX_COPIES + 1:
        raise Refusal(f"columns.imputation: {len(codes):,} copies are more than the limit of {MAX_COPIES}.")
    ids = _ids(study, stacked)
    members = [np.flatnonzero(stacked[name] == code) for code in codes]
    columns = {other: values for other, values in stacked.columns.items() if other != name}
    kinds = {other: kind for other, kind in stacked.kinds.items() if other != name}
    without_the_number, made = Dataset(columns, kinds, stacked.size), []
    for code, rows in zip(codes, members, strict=True):
        label = stacked.kind(name).level(code)
        if len(rows) != len(members[0]):
            raise Refusal(
                f"columns.imputation: copy {label} has {len(rows):,} rows, and the first has "
                f"{len(members[0]):,}. Every copy must hold the same units."
            )
        rows = _aligned(stacked, ids, rows, members[0])
        made.append(Copy(label, without_the_number.take(rows), places.take(rows)))
    unimputed = made[0].label in (0, "0") and len(made) > 1 and _gaps(made[0].data) > _gaps(made[1].data)
    _check_alike(study, made, ids, against_observed=unimputed)
    if unimputed:
        guess(f"Copy 0 of '{name}' is the data before imputation, and is not analysed.")
        made = made[1:]
    if len(made) < 2:
        raise Refusal(f"columns.imputation: '{name}' has one imputed copy, and Rubin's rules need two.")
    return made


def _ids(study: Study, data: Dataset) -> list[str]:
    """The columns that name a row within its copy, as far as the study or mice gives any."""
    long = study.long_format
    unique = study.contract.unique if isinstance(study.contract, Contract) else ()
    names = (long.id, long.period) if long else (MICE_ID, *unique)
    return [name for name in names if name in data.columns and name != study.columns.imputation]


def _aligned(data: Dataset, ids: list[str], rows: Array, first: Array) -> Array:
    """A copy's rows, in the order in which the first copy has the same ids."""
    if not ids:
        return rows
    aligned = np.empty_like(rows)
    aligned[np.lexsort([data[name][first] for name in ids])] = rows[
        np.lexsort([data[name][rows] for name in ids])
    ]
    return aligned


def _gaps(data: Dataset) -> int:
    return sum(int(np.isnan(values).sum()) for values in data.columns.values())


def _check_alike(study: Study, made: list[Copy], ids: list[str], *, against_observed: bool) -> None:
    """Ids and the design are never imputed, and nor is a cell that was observed."""
    first = made[0].data
    design = [*ids, *study.design_columns()]
    for copy in made[1:]:
        for name in first.columns if against_observed else design:
            differs = (copy.data[name] != first[name]) & ~np.isnan(first[name])
            if differs.any():
                raise Refusal(
                    f"columns.imputation: copy {copy.label} differs from copy {made[0].label} in '{name}', "
                    f"in {copy.places.of(differs)}. Every copy must hold the same units, in the same order "
                    f"unless a column `{MICE_ID}` names them."
                )
