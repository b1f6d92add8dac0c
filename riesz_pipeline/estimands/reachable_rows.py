"""Which observed rows a term can lead to. Outside them its representer is zero."""

from functools import reduce
from itertools import product as combinations

import numpy as np

from riesz_pipeline.arrays import Array, both, equal, nonzero
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import DrawnDose, Point, Product, fixed
from riesz_pipeline.estimands.chain import Names, Stage, Term

# A jointly discrete treatment with more combinations than this is handled as a many-valued dose is.
MAX_COMBINATIONS = 64


def joint_levels(data: Dataset, columns: Names) -> list[tuple[float, ...]] | None:
    """Every combination of the columns' levels, or None if there are too many to take one by one."""
    levels = [data.levels(name) or () for name in columns]
    counts = [float(len(found)) for found in levels]
    if not all(counts) or (len(columns) > 1 and np.prod(counts) > MAX_COMBINATIONS):
        return None
    return list(combinations(*levels))


def reads_own_columns(term: Term) -> bool:
    """Whether the term depends on the natural value of what it sets, as a shift or an ATT does."""
    return bool({*term.point.reads, *term.multiplier.reads} & {*term.point.columns})


def lands_on_observed(point: Point, start: Dataset, data: Dataset) -> Array:
    """The rows in which `point`, applied to `start`, gives the values that `data` has."""
    moved = point.apply(start)
    lands = [
        (new.low <= data[name]) & (data[name] <= new.high)
        if isinstance(new, DrawnDose)
        else equal(moved[name], data[name])
        for name, new in point.changes
    ]
    return reduce(np.logical_and, lands or [np.True_])


def support(stages: tuple[Stage, ...], data: Dataset) -> Array:
    """Rows outside which the last stage's representer is zero, as far as the declarations show.

    A term that sets columns from other given columns reaches only rows that already hold those values.
    Earlier stages narrow this further, as long as no later stage changes what they set or read.
    """
    given, changed = set(stages[-1].given), set[str]()
    inside = np.ones(data.size, bool)
    for stage in reversed(stages):
        given &= set(stage.given)
        inside &= reduce(np.logical_or, (reached_by(term, given - changed, data) for term in stage.terms))
        changed |= {name for term in stage.terms for name in term.point.columns}
    return inside


def reached_by(term: Term, stable: set[str], data: Dataset) -> Array:
    """The rows that the term could have produced from any natural value of what it sets.

    Only the `stable` columns are consulted: those that every later stage sees and none changes.
    """
    own = term.point.columns
    levels = joint_levels(data, own) if reads_own_columns(term) else None
    if levels is None:
        return _reached_from(data, term, stable - set(own), stable, data)
    naturals = (fixed(own, codes).apply(data) for codes in levels)
    inputs = stable | set(own)
    return reduce(np.logical_or, (_reached_from(start, term, inputs, stable, data) for start in naturals))


def _reached_from(start: Dataset, term: Term, inputs: set[str], stable: set[str], data: Dataset) -> Array:
    """Whatever reads a column outside `inputs` could be anything, and so rules out no row."""
    settled = tuple(
        (name, new) for name, new in term.point.changes if name in stable and set(new.reads) <= inputs
    )
    reached = lands_on_observed(Point(settled), start, data)
    # A subgroup's indicator narrows the rows even where an ATT's, beside it, can't.
    for factor in term.multiplier.factors if isinstance(term.multiplier, Product) else (term.multiplier,):
        if set(factor.reads) <= inputs:
            reached = both(reached, nonzero(factor.evaluate(start)))
    return reached
