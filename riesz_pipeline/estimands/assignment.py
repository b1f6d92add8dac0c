"""What a policy does in one period: the terms of that stage's map, and the factors of its representer."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from riesz_pipeline.dataset.formulas import Formula, Point
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Factor, Names, PolicyRatio, Term
from riesz_pipeline.estimands.propensity import known_propensities
from riesz_pipeline.estimands.setting import Setting


class Occasion(NamedTuple):
    """A period's treatment, with what is known before it and the units that reach it."""

    setting: Setting
    period: int
    history: Names
    rows: Formula

    def ratio(self, *terms: Term) -> PolicyRatio:
        """g^d / g under these terms."""
        changed = terms[0].point.columns
        # Treatments that the policy leaves alone are conditioned on.
        natural = tuple(name for name in self.setting.timeline[self.period].treatment if name not in changed)
        known = known_propensities(self.setting, self.period) if changed else ()
        return PolicyRatio(terms, self.history + natural, self.rows, self.period, known)


class Assignment(NamedTuple):
    """Σ_j c_j f(X_j), and α. Without `factors`, α is g^d / g under the terms."""

    terms: tuple[Term, ...]
    factors: tuple[Factor, ...] | None = None


class Regime(NamedTuple):
    """A policy over all periods. `reads` has the columns that each period's part of it depends on."""

    assign: Callable[[Occasion], Assignment]
    reads: Sequence[Names]

    @classmethod
    def of_points(cls, points: Sequence[Point]) -> "Regime":
        """One that gives each unit a definite treatment."""
        return cls(
            lambda occasion: Assignment((Term(points[occasion.period - 1]),)), [p.reads for p in points]
        )

    @classmethod
    def at_baseline(cls, setting: Setting, assign: Callable[[Occasion], Assignment], kind: str) -> "Regime":
        """One that acts in the first period, on the one treatment that the study must have."""
        if len(setting.timeline.treatments) != 1 or not setting.timeline[1].treatment:
            raise Refusal(f"{kind} needs one treatment, which is given in the first period only.")
        nothing = Assignment((Term(),))
        return cls(lambda on: assign(on) if on.period == 1 else nothing, [()] * len(setting.timeline.periods))
