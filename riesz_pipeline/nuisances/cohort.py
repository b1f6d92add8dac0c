"""Two-phase fits that learn from the whole cohort whatever its phase-one columns can tell.

Where the response is recorded for everyone, and V are the phase-one columns among the inputs X:

    link E[response | X] = link E[response | V] + f(X)

The first term is fitted on the cohort's training rows. With that as its offset, f is fitted on the sample's.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from riesz_pipeline.arrays import Array, logit
from riesz_pipeline.dataset.dataset import SAMPLED, Dataset
from riesz_pipeline.dataset.formulas import OBSERVED, Formula, Point
from riesz_pipeline.dataset.time_axis import CAUSE, TIME, TimeAxis
from riesz_pipeline.kernels import effective_size
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.stack import fit_stack
from riesz_pipeline.nuisances.base import Fitted, Fold
from riesz_pipeline.nuisances.factors import WeightFactor
from riesz_pipeline.nuisances.hazards import RelativeHazard
from riesz_pipeline.nuisances.maps import UNIT
from riesz_pipeline.nuisances.regression import Recorded, Regression
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import Names, Timeline, risk_set

# An offset this far from 0 and 1 leaves the sample able to overrule it.
_LEAST_CHANCE = 1e-6


class _InSample(Formula):
    """A policy's new value, for the cohort. It may read phase-two columns, so only the sample takes it."""

    new: Formula

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        assert like is not None
        values = data[like].copy()
        values[data.sampled_rows] = self.new.evaluate(data.sample, like)
        return values


def _read_in_sample(fitted: Fitted, cohort: Dataset) -> Fitted:
    """A fit to the cohort, which takes the sample's points and row numbers."""
    sampled = cohort.sampled_rows
    assert sampled is not None

    def predict(point: Point, wanted: Array) -> Array:
        moved = Point(tuple((name, _InSample(new)) for name, new in point.changes))
        return fitted(moved, sampled[wanted])

    return predict


class CohortRegression(Regression):
    """A regression in the sample, whose offset is the cohort's regression on the phase-one inputs."""

    # V: those of `given` that the whole cohort has.
    phase_one: Names = ()

    def fit(self, fold: Fold) -> Fitted:
        cohort = fold.cohort
        if cohort is None:
            return super().fit(fold)
        rows, loss = self._loss(cohort)
        regressed = cohort.regress(self.library, self.phase_one, rows, loss, treatments=self.treatments)
        fitted = _read_in_sample(regressed, cohort.data)
        fold.reports = regressed.stack.report
        # With no phase-two input, the sample has nothing to add but noise.
        if self.phase_one != self.given:
            # Predictions that had seen their own rows' responses would leave too little for f to learn.
            held_out = regressed.stack.held_out
            unseen = regressed(OBSERVED, rows) if held_out is None else held_out
            fitted = self._refined(fold, fitted, unseen[cohort.data[SAMPLED][rows] == 1])
        low, high = self.binary or UNIT
        return lambda point, wanted: low + (high - low) * fitted(point, wanted)

    def _loss(self, fold: Fold) -> tuple[Array, SquaredError]:
        """The training rows and their loss, in which a binary response is 0 or 1."""
        low, high = self.binary or UNIT
        rows, y = fold.required_rows(self.rows), (self.response.values(fold) - low) / (high - low)
        return rows, fold.squared_error(rows, y, binomial=self.binary is not None)

    def _refined(self, fold: Fold, coarse: Fitted, in_training: Array) -> Fitted:
        """Fits f on the sample. `coarse` is E[response | V], and `in_training` that on the training rows."""
        rows, loss = self._loss(fold)

        def link(mean: Array) -> Array:
            return logit(mean.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)) if loss.binomial else mean

        encoder = Encoder(fold.data, self.given, self.library, rows, loss.weights, treatments=self.treatments)
        loss = balanced(replace(loss, offset=link(in_training)))
        design = encoder.design(fold.data, rows)
        stack = fit_stack(self.library, encoder, design, loss, fold.groups(rows), fold.seed)
        fold.reports = stack.report

        def predict(point: Point, wanted: Array) -> Array:
            offset = link(coarse(point, wanted))
            return stack(encoder.design(point.apply(fold.data), wanted), offset=offset)

        return predict


class CohortHazard(RelativeHazard):
    """A hazard in the sample, which starts from the cohort's hazard given the phase-one inputs."""

    phase_one: Names = ()

    def starting_point(self, fold: Fold) -> Fitted:
        cohort = fold.cohort
        if cohort is None:
            return super().starting_point(fold)
        coarse = RelativeHazard(
            self.title, self.phase_one, self.domain, self.library, self.process, self.rows, self.until
        )
        relative = _read_in_sample(coarse.fit(cohort), cohort.data)
        # Each of the sample's intervals reads the cohort's interval that holds its middle time.
        edges = self.edges(fold.data)
        middles = TimeAxis.of(fold.data, self.until).times[(edges[:-1] + edges[1:] - 1) // 2]
        starts = TimeAxis.of(cohort.data, self.until).times[coarse.edges(cohort.data)[:-1]]
        holding = np.searchsorted(starts, middles, side="right") - 1
        return lambda point, wanted: np.log(relative(point, wanted)[:, holding])


def balanced(loss: SquaredError) -> SquaredError:
    """A loss with the same best f, in which each class of a 0/1 response weighs what its rows are worth.

    Under 1/π a few non-cases outweigh all the cases, so penalties and the choice of learners act as if most
    cases were not there. Multiplying class y's weights by c_y only adds log(c_1 / c_0) to every logit.
    """
    cases = loss.y == 1
    if not loss.binomial or not np.array_equal(np.unique(loss.y), UNIT):
        return loss
    assert loss.offset is not None
    c_0, c_1 = (effective_size(loss.weights[among]) / loss.weights[among].sum() for among in (~cases, cases))
    weights = loss.weights * np.where(cases, c_1, c_0)
    return replace(loss, weights=weights, offset=loss.offset + np.log(c_1 / c_0))


def phase_one_columns(study: Study, timeline: Timeline) -> frozenset[str]:
    """`two_phase.given`, and the follow-up before its last column, which validation settles for everyone."""
    if study.two_phase is None:
        return frozenset()
    known = set(timeline.at_end(study.two_phase.given))
    if (spec := study.follow_up) and known.issuperset(filter(None, (spec.time, spec.status, spec.entry))):
        known |= {TIME, CAUSE}
    columns = list(timeline.columns())
    last = max((i for i, column in enumerate(columns) if column.name in known), default=-1)
    earlier, later = columns[: last + 1], columns[last + 1 :]
    known |= {column.name for column in earlier if column.role in ("observed", "competing", "outcome")}
    for t in timeline.numbers:
        if any(column.period < t for column in later):
            break
        known.add(risk_set("at risk", t))
        unsettled = {column.role for column in later if column.period == t}
        if not unsettled & {"time_varying", "treatment"}:
            known.add(risk_set("recorded", t))
        if not unsettled:
            known |= {
                risk_set(name, t) for name in ("post_treatment", "mediators", "followed", "spared", "seen")
            }
    return frozenset(known)


def with_cohort(part: Any, known: frozenset[str]) -> Any:
    """`part`, with each of its regressions that can learn from the cohort doing so.

    Args:
        part: A regression, a hazard, a weight factor or a tuple of them.
        known: The phase-one columns, which are none in a study of one phase.
    """
    if not known:
        return part
    if type(part) is tuple:
        return tuple(with_cohort(each, known) for each in part)
    if isinstance(part, WeightFactor):
        return part.but(**{name: with_cohort(value, known) for name, value in _fields(part).items()})
    kind: type[CohortHazard | CohortRegression]
    response: Names
    if type(part) is RelativeHazard:
        kind, response = CohortHazard, (TIME, CAUSE)
    elif type(part) is Regression and isinstance(part.response, Recorded):
        kind, response = CohortRegression, part.response.formula.reads
    else:
        return part
    phase_one = tuple(name for name in part.given if name in known)
    # Named learners are the user's model, and are fitted as written.
    if part.library or not phase_one or not known.issuperset(response + part.rows.reads):
        return part
    return kind(**_fields(part), phase_one=phase_one)


def _fields(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value)}
