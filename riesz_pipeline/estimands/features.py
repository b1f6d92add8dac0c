"""The features that a projection is on: columns, levels, expressions and natural cubic splines."""

from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, StrictInt

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import Expression, Formula, Match, column
from riesz_pipeline.errors import Refusal, did_you_mean
from riesz_pipeline.estimands.chain import Names
from riesz_pipeline.estimands.population import is_before_treatment
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.notes import guess
from riesz_pipeline.numerics import natural_splines, truncated_powers
from riesz_pipeline.study.fields import Name, Numbers, Section

_GRID_POINTS = 21


class Spline(Section):
    """A natural cubic spline of a continuous column."""

    spline: Name
    knots: (
        Annotated[StrictInt, Field(ge=3, le=20)] | Annotated[Numbers, Field(min_length=3, max_length=20)]
    ) = 4
    """How many, at quantiles of the column, or where."""


class Feature(NamedTuple):
    """One regressor, with the `term` that its coefficient's row has."""

    term: str
    formula: Formula


class SplineTerm(Formula):
    """The k-th curved term of a restricted cubic spline, which is linear beyond its outer knots (Harrell)."""

    column: str
    knots: tuple[float, ...]
    k: int

    @property
    def reads(self) -> Names:
        return (self.column,)

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        knots = np.array(self.knots)
        return np.asarray(
            natural_splines(knots)[self.k]
            @ truncated_powers(data[self.column], knots, 3)
            / np.ptp(knots) ** 2
        )


class Standardised(Formula):
    """(x − centre) / scale."""

    x: Formula
    centre: float
    scale: float

    @property
    def reads(self) -> Names:
        return self.x.reads

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        return (self.x.evaluate(data) - self.centre) / self.scale


def features(setting: Setting, onto: Sequence[str | Spline]) -> tuple[list[Feature], dict[str, list[float]]]:
    """The features apart from the intercept, and for each spline's column the values at which it is shown."""
    made: list[Feature] = []
    grids = {}
    for entry in onto:
        if isinstance(entry, Spline):
            name = baseline_column(setting, entry.spline, "onto")
            knots = _knots(setting, name, entry.knots)
            made.append(Feature(entry.spline, column(name)))
            curved = range(len(knots) - 2)
            made += [Feature(f"{entry.spline} spline {k + 1}", SplineTerm(name, knots, k)) for k in curved]
            grid = np.linspace(knots[0], knots[-1], _GRID_POINTS)
            grids[name] = [float(f"{value:.10g}") for value in grid]
        else:
            made += _written(setting, entry)
    return made, grids


def baseline_column(setting: Setting, written: str, key: str) -> str:
    """The covariate that a name means. In long data, a bare name is its first period."""
    timeline = setting.timeline
    name, known = dict(timeline.aliases(1)).get(written, written), timeline.history(1)
    if not is_before_treatment(setting, name):
        raise Refusal(f"{key}: '{written}' is not measured before treatment, so it can't modify the effect.")
    if name not in known:
        hint = did_you_mean(written, known) or " List it under columns.baseline."
        raise Refusal(f"{key}: '{written}' is not a covariate of the study.{hint}")
    return name


def _written(setting: Setting, text: str) -> Iterator[Feature]:
    """A column's own name is that column, whatever it would mean as an expression."""
    aliases, data = setting.timeline.aliases(1), setting.data
    if dict(aliases).get(text, text) not in data.columns:
        expression = Expression(text, aliases)
        for name in expression.reads:
            baseline_column(setting, name, "onto")
        yield Feature(text, expression)
        return
    name = baseline_column(setting, text, "onto")
    if not data.kind(name).categorical and not data.kind(name).text:
        yield Feature(text, column(name))
        return
    if data.has_gaps(name):
        raise Refusal(f"onto: '{text}' is missing for some units.")
    levels = sorted({code for copy in setting.copies or (data,) for code in copy.levels(name) or ()})
    if lacking := [code for code in levels if code not in (data.levels(name) or ())]:
        raise Refusal(
            f"onto: nobody has {text}={data.kind(name).level(lacking[0])} in one of the imputed copies, so "
            "its coefficient can't be pooled. Merge that level with another."
        )
    for code in levels[1:]:
        yield Feature(f"{text}={data.kind(name).level(code)}", Match((name,), ((code,),)))


def _knots(setting: Setting, name: str, asked: int | tuple[float, ...]) -> tuple[float, ...]:
    if setting.data.kind(name).categorical or setting.data.kind(name).text:
        raise Refusal(f"onto: '{name}' holds levels, so it has no spline.")
    if not isinstance(asked, int):
        return tuple(sorted(map(float, asked)))
    x = setting.pooled(name)
    # Rounded by the column's spread, so that a few more rows hardly move them.
    digits = 1 - int(np.floor(np.log10(np.nanstd(x) or 1)))
    knots = tuple(np.nanquantile(x, np.linspace(0.05, 0.95, asked)).round(digits).tolist())
    if len(set(knots)) < asked:
        raise Refusal(f"onto: '{name}' has too few distinct values for {asked} knots. List the knots.")
    guess(f"The spline of '{name}' has knots at {', '.join(f'{knot:g}' for knot in knots)} (knots).")
    return knots


def refuse_collinear(matrix: Array, terms: Sequence[str], among: str = "") -> None:
    """Names the first column that an intercept and the columns before it determine."""
    centred = matrix - matrix.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    varies = sizes > 1e-10 * np.linalg.norm(matrix, axis=0)
    left = np.abs(np.diag(np.linalg.qr(centred / np.where(varies, sizes, np.inf), mode="r")))
    for k, term in enumerate(terms):
        if k >= len(left) or left[k] < 1e-6:
            raise Refusal(
                f"onto: '{term}' is collinear with the intercept and the features before it{among}. "
                "Leave it out."
            )
