"""The one object behind every estimand: a chain of regressions, outermost first.

Stage t has a regression Q_t on some columns X_t, and a map h_t, which turns that function into one number a
row. The map evaluates Q_t at rows with some columns replaced, and adds up the results. Then

    Q_T = E[Y | X_T]        Q_t = E[h_{t+1}(Q_{t+1}) | X_t]        ψ = E[h_1(Q_1)]

An arm of an ATE has one stage: X = (W, A), and h(Q) = Q(a, W), so that ψ = E[Q(a, W)].

Everything here is a declaration. `nuisances/` fits it, and `estimators/` solves it.
"""

from dataclasses import field
from typing import ClassVar

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.formulas import EVERYONE, OBSERVED, ONE, Formula, Point, product
from riesz_pipeline.values import Value

Names = tuple[str, ...]


class Term(Value):
    """One c · f(X_j) of a stage's map: the point X_j, and the coefficient c as `multiplier`."""

    point: Point = OBSERVED
    multiplier: Formula = ONE
    # A further factor of the coefficient that reads fits: an `OfPropensity`, or a `nuisances.base.Derived`.
    fitted_multiplier: Value | None = None


class PolicyRatio(Value):
    """g^d(A | H) / g(A | H): the treatment's density under the terms, over its observed density."""

    terms: tuple[Term, ...]
    history: Names
    rows: Formula
    period: int
    # Each level's code with its probability, where the design fixes them.
    known_propensities: tuple[tuple[float, Formula], ...] = ()


class Uncensored(Value):
    """One over the chance that a unit in `rows` stays, given `given`."""

    stays: Formula
    given: Names
    rows: Formula
    period: int


class Adherent(Uncensored):
    """One over the chance of staying on the period's `treatments` through its first half."""

    treatments: Names


class ArmOdds(Value):
    """Among `rows` whose treatments were all one arm, the odds of `arms[0]` against `arms[1]`."""

    treatments: Names
    arms: tuple[tuple[float, ...], tuple[float, ...]]
    given: Names
    rows: Formula
    period: int


class OfPropensity(Value):
    """A function of the treatment and its propensity. It can be a coefficient, or a factor of ω."""

    # Its one term sets the treatment to the level that counts as treated.
    treating: PolicyRatio

    @property
    def period(self) -> int:
        """The period of the stage's treatment."""
        return self.treating.period

    def error(self, a: Array, g: Array) -> Array:
        """A − g, through which estimating g enters φ. It is zero if g is known."""
        return 0 * g if self.treating.known_propensities else a - g

    def of(self, a: Array, g: Array) -> Array:
        """From a = 1(A is the treated level) and g = P(a = 1 | history)."""
        raise NotImplementedError


class Window(Value):
    """1(low ≤ A ≤ high) / ((high − low) · g(A | H)), where g is a continuous dose's density."""

    dose: str
    low: float
    high: float
    history: Names
    rows: Formula
    period: int


Factor = PolicyRatio | Uncensored | ArmOdds | OfPropensity | Window


class Stage(Value):
    """Regresses the next stage's map on `given` among `rows`. Its own map, for a function f, is

    h(f) = plus + 1(domain) · Σ multiplier · f(point), over the terms.
    """

    given: Names
    terms: tuple[Term, ...]
    period: int = 1
    rows: Formula = EVERYONE
    domain: Formula = EVERYONE
    plus: Formula | None = None
    # Their product is the representer, where it has a closed form.
    factors: tuple[Factor, ...] | None = None
    # What a user supplies instead of a fit.
    regression: Formula | None = None
    representer: Formula | None = None

    def coefficient(self, term: Term) -> Formula:
        """c_tj, which is zero for the units that have left before this stage."""
        return product(self.domain, term.multiplier)

    def without_weights(self) -> "Stage":
        """The regression and its map alone. Chains that differ only in their weights share earlier fits."""
        return self.but(factors=None, representer=None)

    @property
    def points(self) -> tuple[Point, ...]:
        """Where the stage's functions are needed: at the observed row, and at each term's point."""
        return (OBSERVED, *(term.point for term in self.terms))


class Functional(Value):
    """A number that an estimator solves for. Its `chain` says whom to weight, and how."""

    @property
    def chain(self) -> "Chain":
        """The stages whose representers weight this functional's residuals."""
        raise NotImplementedError

    # Why unmeasured confounding can't be bounded for it, if it can't.
    why_no_bound: ClassVar[str | None] = None


class Chain(Functional):
    """ψ = E[h_1(Q_1)]. With no stages it is the mean of `outcome`.

    The last stage's response is the outcome. That of a `TimedOutcome` is censored, and is fitted by hazards.
    """

    stages: tuple[Stage, ...]
    outcome: Formula
    # Whether each stage's factors multiply the representer before it, as they do for a policy.
    sequential: bool = False
    # A study on exact follow-up times has no periods for messages to name.
    has_periods: bool = field(default=True, compare=False)

    @property
    def chain(self) -> "Chain":
        return self

    def stage_name(self, index: int) -> str:
        """A stage's name in messages. A period with several points of censoring has several stages."""
        if not self.has_periods:
            return "follow-up"
        if not self.sequential:
            return f"stage {index + 1}"
        period = self.stages[index].period
        step = sum(stage.period == period for stage in self.stages[:index])
        return f"period {period}, step {step + 1}" if step else f"period {period}"


class Quantile(Functional):
    """A quantile of the outcome under a one-stage chain: marginal, or conditional and then averaged."""

    under: Chain
    level: float
    marginal: bool

    why_no_bound: ClassVar[str] = (
        "A quantile is not a chain of means. Bound the risk of exceeding a value instead."
    )

    @property
    def chain(self) -> Chain:
        return self.under


class Weighted(Functional):
    """E[x · ψ(W)]: a functional whose conditional value given the baseline is weighted by a feature of it."""

    of: Functional
    # A formula, or the declaration of a fitted function.
    feature: Value

    @property
    def chain(self) -> Chain:
        return self.of.chain


class ByRule(Value):
    """d(W), or 1 − d(W) for those it `spares`. It is learned from the effect of one arm against the other."""

    arms: tuple[Functional, Functional]
    given: Names
    share: float | None
    higher_is_better: bool
    spares: bool = False
