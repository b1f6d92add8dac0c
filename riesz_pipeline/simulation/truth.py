"""Each result row's true value under the model, whatever the estimand's kind.

The population is finite: each unit of the data in each arm, which counts for its weight times its chance of
that arm. So a chain's ψ = E[h(Q)] is a sum, in which Q is the model's own regression, and nothing is fitted.
A row's expression then turns its functionals into its truth, as it turns their estimates into its estimate.
"""

from collections.abc import Iterator

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.validation import validate
from riesz_pipeline.dataset.dataset import ROW
from riesz_pipeline.dataset.formulas import Formula, Point
from riesz_pipeline.deferred import ndtr, ndtri
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.catalogue import build
from riesz_pipeline.estimands.chain import Chain, Functional, OfPropensity, Quantile, Weighted
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.inference.lineariser import Lineariser
from riesz_pipeline.results.trimming import trimmed_levels
from riesz_pipeline.simulation.columns import as_source
from riesz_pipeline.simulation.model import DrawnUnits, StudyModel
from riesz_pipeline.simulation.outcomes import ContinuousLaw, root
from riesz_pipeline.simulation.rows import truth_name
from riesz_pipeline.simulation.scope import cannot_draw
from riesz_pipeline.study.model import Study
from riesz_pipeline.values import Value


class _NoTruth(Exception):
    """Its text says what part of an estimand has no value under the model."""


class RowTruths:
    """One scenario's estimands, built on the whole population."""

    def __init__(self, study: Study, model: StudyModel) -> None:
        self.model = model
        everyone, undesigned = model.every_arm(), _without_design(study)
        validated = validate(undesigned, as_source(everyone.data))
        self.data = data = validated.data
        kept = data[ROW].astype(int) if ROW in data.columns else np.arange(data.size)
        self.units, self.arms = everyone.units[kept], everyone.arms[kept]
        # Validation may code the levels afresh.
        self.arm_of = dict(zip(data[model.allocation.name].tolist(), self.arms.tolist(), strict=True))
        self.estimands, _ = build(Setting(undesigned, validated.timeline, data, validated.wording))
        for name, estimand in self.estimands.items():
            if key := estimand.chosen_by_the_data:
                raise Refusal(f"estimands.{name}: list the {key}, or each draw would have its own truth.")
        self.weights = np.array(data.weights)
        if study.trim:
            arms = [self.arm_of[code] for code in trimmed_levels(study, validated)]
            chances = model.allocation.chances[self.units][:, arms]
            self.weights *= ((chances >= study.trim[0]) & (chances <= study.trim[1])).all(axis=1)
            if not self.weights.any():
                raise Refusal("trim: no unit's propensity is in the range.")

    def in_population(self, effect: float) -> dict[str, float]:
        """Each row's truth, by its name."""
        return self._rows(self.weights * self.model.allocation.chances[self.units, self.arms], effect)

    def in_sample(self, drawn: DrawnUnits, effect: float) -> dict[str, float]:
        """Each row's truth among the units of one draw."""
        counts = np.zeros(self.model.allocation.chances.shape)
        np.add.at(counts, (drawn.units, drawn.arms), 1)
        return self._rows(self.weights * counts[self.units, self.arms], effect)

    def _rows(self, weights: Array, effect: float) -> dict[str, float]:
        values: dict[Functional, float] = {}
        for name, estimand in self.estimands.items():
            try:
                for functional in {use.functional for use in estimand.functionals()} - values.keys():
                    values[functional] = self._value(functional, weights / weights.sum(), effect)
            except _NoTruth as part:
                raise cannot_draw(f"{part} (estimands.{name})") from None
        lineariser = Lineariser(values)
        return {
            truth_name(name, row.fields): float(row.smooth.linear.value)
            for name, estimand in self.estimands.items()
            for row in lineariser.rows(estimand)
        }

    def _value(self, functional: Functional, weights: Array, effect: float) -> float:
        if not (isinstance(functional, Quantile) and functional.marginal):
            return float(np.sum(weights * self._by_unit(functional, effect)))
        # Under the policy, the outcome is a mixture of normal laws.
        terms, spread = list(self._terms(functional.chain, effect)), self._spread()

        def excess(y: float) -> float:
            below = sum(np.sum(weights * share * ndtr((y - mean) / spread)) for share, mean in terms)
            return float(below - functional.level)

        means = np.concatenate([mean for _, mean in terms])
        return root(excess, means.min() - 40 * spread, means.max() + 40 * spread)

    def _by_unit(self, functional: Functional, effect: float) -> Array:
        """h(Q) for each row of the population."""
        if isinstance(functional, Weighted):
            return self._factor(functional.feature) * self._by_unit(functional.of, effect)
        if isinstance(functional, Quantile):
            return self._by_unit(functional.chain, effect) + self._spread() * ndtri(functional.level)
        if not isinstance(functional, Chain):
            raise _NoTruth("a functional that is neither a mean nor a quantile")
        if not functional.stages:
            return functional.outcome.evaluate(self.data)
        terms = self._terms(functional, effect)
        return np.sum(
            [share * self.model.law.mean(functional.outcome, index) for share, index in terms], axis=0
        )

    def _terms(self, chain: Chain, effect: float) -> Iterator[tuple[Array, Array]]:
        """Each term's coefficient, and the outcome's index at its point."""
        if len(chain.stages) > 1:
            raise _NoTruth("a chain of several stages")
        (stage,) = chain.stages
        for term in stage.terms:
            share = stage.coefficient(term).evaluate(self.data)
            if term.fitted_multiplier is not None:
                share = share * self._factor(term.fitted_multiplier)
            yield share, self.model.indices(self.units, self._arms_at(term.point), effect)

    def _factor(self, factor: Value) -> Array:
        if isinstance(factor, Formula):
            return factor.evaluate(self.data)
        if not isinstance(factor, OfPropensity):
            raise _NoTruth("a rule that is learned from the data")
        treated = self._arms_at(factor.treating.terms[0].point)
        return factor.of(1.0 * (self.arms == treated), self.model.allocation.chances[self.units, treated])

    def _arms_at(self, point: Point) -> Array:
        name = self.model.allocation.name
        codes, places = np.unique(point.apply(self.data)[name], return_inverse=True)
        if set(point.columns) - {name} or not self.arm_of.keys() >= set(codes.tolist()):
            raise _NoTruth("a policy that sets something other than one of the arms")
        return np.array([self.arm_of[code] for code in codes.tolist()])[places]

    def _spread(self) -> float:
        if not isinstance(self.model.law, ContinuousLaw):
            raise _NoTruth("a quantile of an outcome that is not continuous")
        return self.model.law.spread


def _without_design(study: Study) -> Study:
    """The design decides how precise a row is, and not what it means. Only the weights stay."""
    columns = study.columns.model_copy(update={"cluster": None, "strata": None})
    return study.model_copy(
        update={"columns": columns, "randomisation": None, "propensity": None, "folds": 1}
    )
