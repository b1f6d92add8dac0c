"""How an effect or a mean varies with baseline features x: the least-squares fit of ψ(W) on them.

    β = E[x x′]⁻¹ E[x · ψ(W)]

Within a group, both means are over its members. The fit is a summary, and need not be right.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.formulas import EVERYONE, ONE, Formula, product
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.estimands.chain import Chain, Functional, Weighted
from riesz_pipeline.estimands.estimand import Estimand, Fields, Part, Row, Setting
from riesz_pipeline.estimands.features import Feature, Grid, Standardised, features, refuse_collinear
from riesz_pipeline.study import estimands as declared

MAX_FEATURES = 50
_SIGNS = {"mean": 1.0, "treated": 1.0, "control": -1.0}
_EFFECTS = ("ate", "att", "atc", "ato", "difference")


class _Projected(NamedTuple):
    """A row of the estimand that is projected: Σ sign · functional, over the share of its group."""

    fields: Fields
    signed: list[tuple[float, Functional]]
    share: Functional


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

    def along(self, grid: Grid) -> Array:
        """The fit at each value of a spline's column, with the features that read others at their means."""
        data = Dataset({grid.column: np.array(grid.values)}, {}, len(grid.values))
        own = [
            x.evaluate(data) if set(x.reads) <= {grid.column} else np.zeros(data.size) for x in self.formulas
        ]
        return np.column_stack(own)


def projection(setting: Setting, spec: declared.Projection, built: Mapping[str, Estimand]) -> Estimand:
    """`kind: projection`. `built` has the estimands that it may be of."""
    projected, is_effect = (
        _projected(setting, spec.of, built),
        setting.study.estimands[spec.of].kind in _EFFECTS,
    )
    made, grids = features(setting, spec.onto)
    basis = _basis(setting, made, projected)
    level = "slope" if is_effect else "other"
    rows = []
    for base in projected:
        parts = _parts(base, basis.formulas)
        signs = np.array([sign for sign, _ in base.signed])
        for term, contrast in basis.coefficients().items():
            kind = level if term == "intercept" else "slope"
            rows.append(Row(base.fields | {"term": term}, partial(_fitted, contrast, signs), parts, kind))
        for grid in grids:
            for value, contrast in zip(grid.values, basis.along(grid), strict=True):
                fields: Fields = {**base.fields, "term": grid.column, "at": value}
                rows.append(Row(fields, partial(_fitted, contrast, signs), parts, level))
    words = f"The least-squares fit of {spec.of} on {listed((feature.term for feature in made), 12)}."
    if grids:
        words += " Rows with `at` are the fit along a spline, with the other features at their means."
    assumptions = (
        f"Those of {spec.of}. The fit is a summary of how it varies, and need not be its true shape.",
    )
    return Estimand(words, assumptions, rows)


def _parts(base: _Projected, x: list[Formula]) -> dict[str, Part]:
    """E[x_j x_k] for j ≤ k, and then each functional's E[x_k · ψ(W)]."""
    weighted = [(base.share, product(a, b)) for a, b in combinations_with_replacement(x, 2)]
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


def _projected(setting: Setting, name: str, built: Mapping[str, Estimand]) -> list[_Projected]:
    spec = setting.study.estimands[name]
    if isinstance(spec, declared.Mean | declared.RestrictedMean | declared.Effect):
        return [
            _Projected(
                row.fields,
                [(_SIGNS[part], row.parts[part].functional) for part in row.parts if part != "share"],
                row.parts["share"].functional if "share" in row.parts else Chain((), EVERYONE),
            )
            for row in built[name].rows
        ]
    if not isinstance(spec, declared.Contrast) or spec.kind != "difference":
        raise Refusal(
            f"of: '{name}' is of kind {spec.kind}. Name a mean, an effect, or a difference of those."
        )
    first, second = (_projected(setting, part, built) for part in spec.of)
    if [(row.fields, row.share) for row in first] != [(row.fields, row.share) for row in second]:
        raise Refusal(f"of: the parts of '{name}' are about different groups.")
    return [
        a._replace(signed=[*a.signed, *((-sign, functional) for sign, functional in b.signed)])
        for a, b in zip(first, second, strict=True)
    ]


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
    for group in dict.fromkeys(base.share.chain.outcome for base in projected):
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
