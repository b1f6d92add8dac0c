"""How an effect or a mean varies with baseline features x: the least-squares fit of ψ(W) on them.

    β = E[x x′]⁻¹ E[x · ψ(W)]

Within a group, both means are over its members. The fit is a summary, and need not be right.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import EVERYONE, ONE, Formula, product
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.estimands.chain import Functional, Weighted
from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind
from riesz_pipeline.estimands.features import Feature, Spline, Standardised, features, refuse_collinear
from riesz_pipeline.estimands.population import Population
from riesz_pipeline.estimands.rows import Fields, Form, Part, Row
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.study.fields import Name, one_or_more

MAX_FEATURES = 50


class Projection(EstimandKind):
    """The least-squares fit of an effect, or of a mean, on baseline columns."""

    kind: Literal["projection"]
    of: Name
    onto: Annotated[tuple[Name | Spline, ...], Field(min_length=1, max_length=50), one_or_more(str | Spline)]
    """Columns, expressions and splines."""

    names_covariates = True

    @property
    def parts(self) -> tuple[str, ...]:
        return (self.of,)

    def build(self, setting: Setting, built: Built) -> Estimand:
        of = built[self.of]
        signed = [_signed_means(row) for row in of.rows]
        if of.axes or any("term" in row.fields for row in of.rows) or not all(signed):
            kind = setting.study.estimands[self.of].kind
            raise Refusal(
                f"of: '{self.of}' is of kind {kind}. Name a mean, an effect, or a difference of those."
            )
        projected = [
            _Projected.of(self.of, row.fields, means) for row, means in zip(of.rows, signed, strict=True)
        ]
        made, grids = features(setting, self.onto)
        basis = _basis(setting, made, projected)
        level: Form = "other" if of.rows[0].form == "mean" else "slope"
        rows = []
        for base in projected:
            parts = _parts(base, basis.formulas)
            signs = np.array([sign for sign, _ in base.signed])
            for fields, contrast, form, label in _readings(basis, grids, level):
                fitted = partial(_fitted, contrast, signs)
                rows.append(Row(base.fields | fields, fitted, parts, form, "", label))
        words = f"The least-squares fit of {self.of} on {listed((feature.term for feature in made), 12)}."
        if grids:
            words += " Rows with `at` are the fit along a spline, with the other features at their means."
        assumptions = (
            f"Those of {self.of}. The fit is a summary of how it varies, and need not be its true shape.",
        )
        at_quantiles = any(isinstance(entry, Spline) and isinstance(entry.knots, int) for entry in self.onto)
        chosen = "knots" if at_quantiles else ""
        return Estimand(words, assumptions, rows, is_model=True, chosen_by_the_data=chosen)


def _signed_means(row: Row) -> list[tuple[float, Row]]:
    """The means that a row adds and subtracts. There are none if it is anything else."""
    if row.form != "difference":
        return [(1.0, row)] if row.form == "mean" else []
    first, second = (_signed_means(part) for part in row.parts.values() if isinstance(part, Row))
    return [*first, *((-sign, mean) for sign, mean in second)] if first and second else []


class _Projected(NamedTuple):
    """A row of the estimand that is projected: Σ sign · functional, over its population's share."""

    fields: Fields
    signed: list[tuple[float, Functional]]
    population: Population

    @classmethod
    def of(cls, name: str, fields: Fields, means: list[tuple[float, Row]]) -> "_Projected":
        population, *others = {mean.population for _, mean in means}
        if others or not isinstance(population, Population):
            raise Refusal(f"of: the parts of '{name}' are about different groups.")
        return cls(fields, [(sign, next(mean.functionals())[1]) for sign, mean in means], population)


@dataclass(frozen=True)
class _Basis:
    """The features, standardised so that the moments are well conditioned, with the intercept first."""

    features: list[Feature]
    centres: Array
    scales: Array

    @property
    def formulas(self) -> list[Formula]:
        scaled = zip(self.features, self.centres.tolist(), self.scales.tolist(), strict=True)
        return [ONE, *(Standardised(feature.formula, centre, scale) for feature, centre, scale in scaled)]

    def coefficients(self) -> dict[str, Array]:
        """Each coefficient of the features as written, as a combination of the standardised ones."""
        slopes = np.eye(len(self.features) + 1)[1:] / self.scales[:, None]
        terms = (feature.term for feature in self.features)
        return {"intercept": np.append(1, -self.centres / self.scales)} | dict(
            zip(terms, slopes, strict=True)
        )

    def along(self, column: str, values: list[float]) -> Array:
        """The fit at each value of a spline's column, with the features that read others at their means."""
        data = Dataset({column: np.array(values)}, {}, len(values))
        own = [x.evaluate(data) if set(x.reads) <= {column} else np.zeros(data.size) for x in self.formulas]
        return np.column_stack(own)


def _readings(
    basis: _Basis, grids: dict[str, list[float]], level: Form
) -> Iterator[tuple[Fields, Array, Form, str]]:
    """Each row of one fit: its fields, its combination of the basis's coefficients, its form and label."""
    for term, contrast in basis.coefficients().items():
        form, label = (level, "Intercept") if term == "intercept" else ("slope", "Coefficient")
        yield {"term": term}, contrast, form, label
    for column, values in grids.items():
        for value, contrast in zip(values, basis.along(column, values), strict=True):
            yield {"term": column, "at": value}, contrast, level, f"Fit along {column}"


def _parts(base: _Projected, x: list[Formula]) -> dict[str, Part]:
    """E[x_j x_k] for j ≤ k, and then each functional's E[x_k · ψ(W)]."""
    weighted = [(base.population.share, product(a, b)) for a, b in combinations_with_replacement(x, 2)]
    weighted += [(functional, feature) for _, functional in base.signed for feature in x]
    functionals = (of if feature == ONE else Weighted(of, feature) for of, feature in weighted)
    return {f"moment {k + 1}": Part((functional,)) for k, functional in enumerate(functionals)}


def _fitted(contrast: Array, signs: Array, moments: Array) -> tuple[float, Array]:
    """c′β for β = M⁻¹ m. With u = M⁻¹ c, its differential is u′ (dm − dM β)."""
    upper = np.triu_indices(len(contrast))
    gram = np.zeros((len(contrast),) * 2)
    gram[upper] = gram.T[upper] = moments[: len(upper[0])]
    inverse = np.linalg.pinv(gram, hermitian=True, rcond=1e-14)
    beta, u = inverse @ (signs @ moments[len(upper[0]) :].reshape(len(signs), -1)), inverse @ contrast
    in_gram = np.outer(u, beta) + np.outer(beta, u) - np.diag(u * beta)
    return contrast @ beta, np.concatenate([-in_gram[upper], np.outer(signs, u).ravel()])


def _basis(setting: Setting, made: list[Feature], projected: list[_Projected]) -> _Basis:
    if not 0 < len(made) <= MAX_FEATURES:
        raise Refusal(f"onto: it makes {len(made):,} features, and needs from 1 to {MAX_FEATURES}.")
    terms, matrix = [f.term for f in made], np.column_stack([f.formula.evaluate(setting.data) for f in made])
    for term, values in zip(terms, matrix.T, strict=True):
        if term == "intercept":
            raise Refusal(
                "onto: the fit has an intercept already. Write that column as `intercept`, in backticks."
            )
        if not np.isfinite(values).all():
            raise Refusal(
                f"onto: '{term}' is missing or infinite for {np.sum(~np.isfinite(values)):,} units."
            )
    for group in dict.fromkeys(base.population.members for base in projected):
        refuse_collinear(
            matrix[setting.counted(group)], terms, "" if group == EVERYONE else ", in a subgroup or arm"
        )
    centres = np.average(matrix, axis=0, weights=setting.data.weights)
    if setting.copies:
        # A spline is shown with the other features at their centres, which must be one point for all copies.
        centres = np.array([np.mean([_mean(f.formula, copy) for copy in setting.copies]) for f in made])
    return _Basis(made, centres, matrix.std(axis=0))


def _mean(feature: Formula, copy: Dataset) -> float:
    """Worked out once for each copy. One in which the feature is not finite is refused in its own turn."""
    if ("mean", feature) not in copy.memo:
        values = np.nan_to_num(feature.evaluate(copy), posinf=0, neginf=0)
        copy.memo["mean", feature] = float(np.average(values, weights=copy.weights))
    return copy.memo["mean", feature]
