"""The super learner: held-out predictions choose non-negative weights for a library's members."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array
from riesz_pipeline.errors import Refusal
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.library import Library, Member, default_library
from riesz_pipeline.learners.losses import Loss
from riesz_pipeline.learners.method import Job, Method, Predictor, Split, always
from riesz_pipeline.learners.riesz import OnSupport
from riesz_pipeline.notes import collecting, note

# A member with less weight than this is not worth fitting to all rows.
_NEGLIGIBLE = 1e-3


@dataclass
class Stack:
    # Each member's weight, fit and columns.
    parts: list[tuple[float, Predictor, list[int]]]
    report: list[dict[str, Any]] = field(default_factory=list)
    held_out: Array | None = None
    # Rounding can put a weighted sum of probabilities a hair outside [0, 1].
    binomial: bool = False

    def __call__(self, design: Design) -> Array:
        if len(design) == 0:
            return np.empty(0)
        if len(self.parts) == 1:
            return self.parts[0][1](design.select(self.parts[0][2]))
        total = np.sum(
            [weight * predict(design.select(columns)) for weight, predict, columns in self.parts], axis=0
        )

        return total.clip(0, 1) if self.binomial else total


def fit_stack(
    library: Library,
    encoder: Encoder,
    design: Design,
    loss: Loss,
    groups: Array | None,
    seed: int,
    validate: bool = False,
) -> Stack:
    """An empty library is the default one. A single learner is cross-validated only if asked."""
    if loss.is_trivial() or not encoder.owners:
        return Stack([(1.0, always(loss.best_constant()), [])], [_entry("constant", 1.0)])
    library = library or default_library(loss, len(encoder.owners))
    split, methods = Split(loss, groups, seed), [member.method(type(loss)) for member in library]
    columns = [_columns(member, method, encoder) for member, method in zip(library, methods, strict=True)]
    jobs = [Job(design.select(chosen), loss, seed, lambda: split.folds) for chosen in columns]
    try:
        if len(library) == 1 and not validate:
            return Stack([(1.0, methods[0].fit(jobs[0]), columns[0])], [_entry(library[0].name, 1.0)])
        if len(jobs[0].splits()) < 2:
            note("too_few_units", "There are too few units to compare learners, so a constant is fitted.")
            return Stack([(1.0, always(loss.best_constant()), [])], [_entry("constant", 1.0)])
        with collecting():  # What happens in an inner fold says nothing about the fit that is used.
            validated = [method.cross_validate(job) for method, job in zip(methods, jobs, strict=True)]
        held_out = np.array([predictions for predictions, _ in validated])
        weights = loss.combine(held_out)
        weights = np.where(weights < _NEGLIGIBLE, 0, weights) / weights[weights >= _NEGLIGIBLE].sum()
        parts = [(weights[i], validated[i][1](), columns[i]) for i in np.flatnonzero(weights)]
    except _core.KernelError as error:
        raise Refusal(f"a learner could not be fitted: {error}.") from None
    report = [_entry(m.name, w, loss.of(p)) for m, w, p in zip(library, weights, held_out, strict=True)]
    return Stack(parts, report, weights @ held_out, getattr(loss, "binomial", False))


def _columns(member: Member, method: Method, encoder: Encoder) -> list[int]:
    return encoder.columns_of(member) + [-1] * isinstance(method, OnSupport)


def _entry(name: str, weight: float, loss: float | None = None) -> dict[str, Any]:
    return {"learner": name, "weight": float(weight), "held_out_loss": loss}
