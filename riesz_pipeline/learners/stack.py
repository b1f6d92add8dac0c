"""The super learner: held-out predictions choose non-negative weights for a library's members."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array
from riesz_pipeline.errors import Refusal
from riesz_pipeline.learners.defaults import default_library
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.library import Library, Member
from riesz_pipeline.learners.losses import Loss, Pinball, SquaredError
from riesz_pipeline.learners.method import CrossValidated, InnerFolds, Method, TrainingSet, intercept_only
from riesz_pipeline.learners.methods.riesz import OnSupport
from riesz_pipeline.learners.offsets import LARGEST_OFFSET
from riesz_pipeline.learners.stretch import Stretch
from riesz_pipeline.notes import collecting, warn
from riesz_pipeline.threads import load_scipy

# A member with less weight than this is not worth fitting to all rows.
_NEGLIGIBLE = 1e-3
# With this much information, one held-out third tunes and weighs the members as well as all three do.
_AMPLE = 20_000
# Then a member with less weight than this keeps its fit to the other two thirds.
_MINOR = 0.25

Link = Literal["identity", "logit"]


class Component(NamedTuple):
    """A fitted member of a stack, with its weight and the design's columns that it reads."""

    weight: float
    predict: Predictor
    columns: list[int]


@dataclass
class Stack:
    """A fitted super learner: the function Σ_k weight_k · f_k(x)."""

    parts: list[Component]
    # Each member's name, weight, held-out loss and rows, for the diagnostics.
    report: list[dict[str, Any]] = field(default_factory=list)
    # The stack's cross-validated predictions for its training rows, if it was cross-validated.
    held_out: Array | None = None
    # Rounding can put a weighted sum of probabilities a hair outside [0, 1].
    binomial: bool = False
    # The scale of the offset that it was fitted with, if any.
    offset_link: Link | None = None
    stretch: Stretch | None = None

    def __call__(self, design: Design, *, offset: Array | float | None = None) -> Array:
        """Predicts for each row. A stack needs an offset here exactly if it was fitted with one."""
        if (offset is None) != (self.offset_link is None):
            raise ValueError("a stack takes an offset exactly if its loss had one")
        if len(design) == 0:
            return np.empty(0)
        if offset is None:
            return self.stretch(self._combined(design)) if self.stretch else self._combined(design)
        offset = _checked_offset(offset, len(design), self.offset_link)
        if self.offset_link == "identity":
            return offset + self._combined(design)
        return self._combined(replace(design, offset=offset))

    def _combined(self, design: Design) -> Array:
        predictions = [part.predict(design.select(part.columns)) for part in self.parts]
        if len(predictions) == 1:
            return predictions[0]
        terms = [part.weight * values for part, values in zip(self.parts, predictions, strict=True)]
        total = np.sum(terms, axis=0)
        return total.clip(0, 1) if self.binomial else total


def fit_stack(
    library: Library,
    encoder: Encoder,
    design: Design,
    loss: Loss,
    groups: Array | None,
    seed: int,
    *,
    validate: bool = False,
) -> Stack:
    """Fits the convex combination of a library's learners that has the least cross-validated loss.

    Args:
        library: The learners. An empty library is the default one.
        encoder: What made `design`. It knows which columns each learner reads.
        design: The training rows' inputs.
        loss: The loss on the same rows. If it has an offset, each learner fits f in
            link(E[y | x]) = offset + f(x), and the stack combines their means.
        groups: For each row, a group that inner folds must keep whole.
        seed: For the inner folds and the learners.
        validate: Whether to cross-validate even a single learner, so that `held_out` is filled.
    """
    link: Link | None = None
    if isinstance(loss, SquaredError) and loss.offset is not None:
        link = "logit" if loss.binomial else "identity"
        offset = _checked_offset(loss.offset, len(design), link)
        if link == "logit":
            design, loss = replace(design, offset=offset), replace(loss, offset=offset)
        else:
            loss = SquaredError(loss.weights, loss.y - offset)
    try:
        # A study's own learners are its model, and a fit with an offset only corrects another.
        inner, stretched = InnerFolds(loss, groups, seed), not library and link is None
        stack = _super_learner(library, encoder, design, inner, validate=validate, stretched=stretched)
    except _core.KernelError as error:
        raise Refusal(f"a learner could not be fitted: {error}.") from None
    if link == "identity" and stack.held_out is not None:
        stack.held_out = offset + stack.held_out
    stack.offset_link = link
    stack.report = [entry | {"rows": len(design)} for entry in stack.report]
    return stack


def _super_learner(
    library: Library, encoder: Encoder, design: Design, inner: InnerFolds, *, validate: bool, stretched: bool
) -> Stack:
    loss = inner.loss
    if loss.is_trivial() or not encoder.sources:
        return _single("constant", intercept_only(loss), [])
    library = library or default_library(loss, len(encoder.sources), design.select(encoder.treatment_columns))
    if isinstance(loss, Pinball) or any(member.uses_scipy for member in library):
        load_scipy()
    methods = [member.method(type(loss)) for member in library]
    columns = [_columns(member, method, encoder) for member, method in zip(library, methods, strict=True)]
    sets = [_training_set(design, chosen, encoder, inner) for chosen in columns]
    for method, training in zip(methods, sets, strict=True):
        method.remark(training)
    if len(library) == 1 and not validate:
        return _single(library[0].title, methods[0].fit(sets[0]), columns[0])
    if not sets[0].can_validate:
        warn("too_few_units", "compare")
        return _single("constant", intercept_only(loss), [])

    if not validate and isinstance(loss, SquaredError) and loss.information() >= _AMPLE:
        sets = [replace(training, one_split=True) for training in sets]
    scored, loss = sets[0].scored()
    with collecting():  # What happens in an inner fold says nothing about the fit that is used.
        validated = [method.cross_validate(training) for method, training in zip(methods, sets, strict=True)]
    held_out = np.array([result.held_out[scored] for result in validated])
    weights = loss.combine(held_out)
    kept = weights >= _NEGLIGIBLE
    weights = np.where(kept, weights, 0) / weights[kept].sum()

    parts = [
        Component(weights[k], _final(validated[k], weights[k]), columns[k]) for k in np.flatnonzero(weights)
    ]
    losses, mixed = [loss.of(own) for own in held_out], weights @ held_out
    # Under a quadratic loss, Σ_k weight_k · (loss_k − the stack's) is the learners' variance about the stack.
    least = loss.of(mixed)
    report = [
        _entry(member.title, weight, own)
        | {"disagreement": max(weight * (own - least) / (abs(least) or 1), 0)}
        for member, weight, own in zip(library, weights.tolist(), losses, strict=True)
    ]
    binomial = isinstance(loss, SquaredError) and loss.binomial
    stretch = (
        Stretch.of(mixed, loss) if stretched and isinstance(loss, SquaredError) and not binomial else None
    )
    mixed = stretch(mixed) if stretch else mixed
    return Stack(parts, report, None if sets[0].one_split else mixed, binomial=binomial, stretch=stretch)


def _final(validated: CrossValidated, weight: float) -> Predictor:
    return validated.inner if validated.inner and weight < _MINOR else validated.refit()


def _training_set(design: Design, columns: list[int], encoder: Encoder, inner: InnerFolds) -> TrainingSet:
    """What the member that reads these columns is given."""
    received = encoder.treatment_columns
    treatments = tuple(k for k, column in enumerate(columns) if column in received)
    return TrainingSet(design.select(columns), inner.loss, inner.seed, lambda: inner.folds, treatments)


def _checked_offset(offset: Array | float, rows: int, link: Link | None) -> Array:
    """One finite value a row. On the logit scale, the infinite logits of 0 and 1 are merely large."""
    values = np.broadcast_to(np.asarray(offset, float), rows)
    if link == "logit":
        values = values.clip(-LARGEST_OFFSET, LARGEST_OFFSET)
    if not np.isfinite(values).all():
        raise ValueError("an offset is missing or infinite")
    return values


def _single(name: str, fitted: Predictor, columns: list[int]) -> Stack:
    return Stack([Component(1.0, fitted, columns)], [_entry(name, 1.0)])


def _columns(member: Member, method: Method, encoder: Encoder) -> list[int]:
    columns = encoder.columns_of(member)
    if isinstance(method, OnSupport):
        # Riesz regression appends the indicator of the support to the encoder's columns.
        columns.append(-1)
    return columns


def _entry(name: str, weight: float, loss: float | None = None) -> dict[str, Any]:
    return {"learner": name, "weight": float(weight), "held_out_loss": loss}
