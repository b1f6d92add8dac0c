"""The one object behind every estimand: a chain of regressions, outermost first."""

from riesz_pipeline.data.formulas import EVERYONE, OBSERVED, ONE, Formula, Point, product
from riesz_pipeline.values import Value

Names = tuple[str, ...]


class Term(Value):
    point: Point = OBSERVED
    times: Formula = ONE


class PolicyRatio(Value):
    """The density of a period's treatment under `term`, over its observed density, given `history`."""

    term: Term
    history: Names
    rows: Formula
    period: int
    # Each level's code with its probability, where the design fixes them.
    known: tuple[tuple[float, Formula], ...] = ()


class Uncensored(Value):
    """One over the chance that a unit in `rows` stays, given `given`."""

    stays: Formula
    given: Names
    rows: Formula
    period: int


class ArmOdds(Value):
    """Among `rows` whose treatments were all one arm, the odds of `arms[0]` against `arms[1]`."""

    treatments: Names
    arms: tuple[tuple[float, ...], tuple[float, ...]]
    given: Names
    rows: Formula
    period: int


Factor = PolicyRatio | Uncensored | ArmOdds


class Stage(Value):
    """Regresses the next stage's map on `given` among `rows`. Its own map, for a function f, is

    h(f) = plus + 1(domain) · Σ times · f(point), over the terms.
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
        return product(self.domain, term.times)

    @property
    def points(self) -> tuple[Point, ...]:
        return (OBSERVED, *(term.point for term in self.terms))


class Chain(Value):
    """ψ = E[h_1(Q_1)]. With no stages it is the mean of `outcome`."""

    stages: tuple[Stage, ...]
    outcome: Formula
    # Whether each stage's factors multiply the representer before it, as they do for a policy.
    sequential: bool = False

    def stage_name(self, index: int) -> str:
        if self.sequential:
            return f"period {self.stages[index].period}"
        return f"stage {index + 1}"


class Quantile(Value):
    """A quantile of the outcome under a one-stage chain: marginal, or conditional and then averaged."""

    chain: Chain
    level: float
    marginal: bool


Functional = Chain | Quantile


def chain_of(functional: Functional) -> Chain:
    return functional.chain if isinstance(functional, Quantile) else functional
