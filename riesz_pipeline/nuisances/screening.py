"""Outcome-adaptive propensities: a fit on only the covariates that are seen to predict the outcome.

A covariate that moves the treatment alone confounds nothing, and only spreads the weights (Shortreed and
Ertefaie 2017). Each fold chooses from its own training rows.
"""

from riesz_pipeline.dataset.formulas import Formula
from riesz_pipeline.errors import Refusal
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.methods.additive import columns_that_matter
from riesz_pipeline.nuisances.base import Fitted, Fold
from riesz_pipeline.nuisances.factors import DiscreteRatio, Known, Learned, SumOverTerms, WeightFactor
from riesz_pipeline.nuisances.regression import Regression
from riesz_pipeline.values import Value

KEY = "`representers: outcome_adaptive`"
# The screen's time grows with the cube of its columns.
MOST_COLUMNS = 1000


class Screen(Value):
    """The outcome, on the rows that show it, with the treatments and the columns that must stay."""

    outcome: Formula
    rows: Formula
    treatments: tuple[str, ...]
    kept: tuple[str, ...]

    def passed(self, fold: Fold, names: tuple[str, ...]) -> tuple[str, ...]:
        """Those of `names` that an additive model of the outcome uses, in any of their terms."""
        rows = fold.required_rows(self.rows)
        y = self.outcome.evaluate(fold.data)
        loss = fold.squared_error(rows, y, binomial=bool(set(y[rows].tolist()) <= {0, 1}))
        encoder = Encoder(
            fold.data, (*names, *self.treatments), (), rows, loss.weights, treatments=self.treatments
        )
        design = encoder.design(fold.data, rows)
        if len(design.columns) > MOST_COLUMNS:
            raise Refusal(f"{KEY} takes at most {MOST_COLUMNS:,} columns and levels.")
        used = columns_that_matter(design, loss, tuple(encoder.treatment_columns))
        matter = {encoder.sources[j] for j in used}
        return tuple(name for name in names if name in matter or name in self.kept)


class ScreenedRegression(Regression):
    """A regression on the columns that pass a screen."""

    screen: Screen | None = None

    def fit(self, fold: Fold) -> Fitted:
        assert self.screen is not None
        return Regression.fit(self.but(given=self.screen.passed(fold, self.given)), fold)


def screened(factor: WeightFactor, screen: Screen) -> WeightFactor:
    """A treatment's weight, with each of its fitted propensities outcome-adaptive."""
    if isinstance(factor, SumOverTerms):
        return factor.but(
            products=tuple(tuple(screened(f, screen) for f in each) for each in factor.products)
        )
    if isinstance(factor, DiscreteRatio):
        return factor.but(propensities=tuple(screened(each, screen) for each in factor.propensities))
    if isinstance(factor, Known):
        return factor
    if not (isinstance(factor, Learned) and type(fit := factor.nuisance) is Regression):
        raise Refusal(f"{KEY} needs a treatment with a few levels, and not a dose.")
    title = f"{fit.title}, outcome-adaptive"
    fields = (fit.given, fit.domain, fit.library, fit.response, fit.rows, fit.binary, fit.treatments)
    return factor.but(nuisance=ScreenedRegression(title, *fields, screen))
