"""Regressions of a response on a stage's columns, and the responses that link one stage to the next."""

from collections.abc import Iterable

from riesz_pipeline.arrays import Array, take
from riesz_pipeline.dataset.formulas import Formula
from riesz_pipeline.estimands.chain import Stage
from riesz_pipeline.nuisances.base import Derived, Fitted, Fold, Need, Nuisance, Predictions
from riesz_pipeline.nuisances.maps import UNIT, ResponseRange, apply_map, coefficient_needs


class Recorded(Derived):
    """A response that is in the data, such as Y or 1(A = 1)."""

    formula: Formula

    def values(self, source: Predictions) -> Array:
        return self.formula.evaluate(source.data)


class PseudoOutcome(Derived):
    """h_t(Q_t): a stage's map of its fitted regression, which is the response of the stage before."""

    stage: Stage
    regression: Nuisance

    def needs(self) -> Iterable[Need]:
        return [*self.regression.at(*self.stage.points[1:]), *coefficient_needs(self.stage)]

    def values(self, source: Predictions) -> Array:
        at_terms = (source.get(self.regression, term.point) for term in self.stage.terms)
        return apply_map(self.stage, source, at_terms)


class Regression(Nuisance):
    """E[response | given], fitted on `rows`."""

    response: Derived
    rows: Formula
    # The values that stand for 0 and 1, if the response is modelled as a probability.
    binary: ResponseRange | None
    # Those of `given` whose effect the learners should let vary with the rest.
    treatments: tuple[str, ...] = ()

    def needs(self) -> Iterable[Need]:
        return self.response.needs()

    def fit(self, fold: Fold) -> Fitted:
        rows, y = fold.required_rows(self.rows), self.response.values(fold)
        if self.binary is None or self.binary == UNIT:
            loss = fold.squared_error(rows, y, binomial=self.binary is not None)
            return fold.regress(self.library, self.given, rows, loss, treatments=self.treatments)
        low, high = self.binary
        loss = fold.squared_error(rows, (y - low) / (high - low), binomial=True)
        probability = fold.regress(self.library, self.given, rows, loss, treatments=self.treatments)
        return lambda point, wanted: low + (high - low) * probability(point, wanted)


class Supplied(Nuisance):
    """The user's own function, in place of a fit."""

    formula: Formula

    def fit(self, fold: Fold) -> Fitted:
        return lambda point, rows: take(self.formula.evaluate(point.apply(fold.data)), rows)
