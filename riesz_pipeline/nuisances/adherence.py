"""How the chance of staying on a treatment through a period's first half is modelled.

What makes people start a drug usually keeps them from stopping it, so one model of staying would need
opposite slopes in the two arms. So a two-valued treatment's level midway is modelled, as in a propensity.
"""

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import Formula, Match
from riesz_pipeline.estimands.chain import Names
from riesz_pipeline.nuisances.base import Nuisance
from riesz_pipeline.nuisances.factors import Inverse, InverseOfKeeping, WeightFactor

TITLE = "treatment midway"


class HigherMidway(Formula):
    """Whether a unit starts at the higher level and stays, or starts at the lower one and leaves."""

    higher: Formula
    stays: Formula

    @property
    def reads(self) -> tuple[str, ...]:
        return self.higher.reads + self.stays.reads

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        return (self.higher.holds(data) == self.stays.holds(data)).astype(float)


def higher_level(data: Dataset, treatments: Names, every_period: Names) -> Formula | None:
    """1(A is the higher level), if there is one treatment, with two levels over `every_period`'s columns."""
    found = [data.levels(name) for name in every_period]
    levels = {level for each in found for level in each or ()}
    if len(treatments) > 1 or None in found or len(levels) != 2:
        return None
    return Match(treatments, ((max(levels),),))


def response(stays: Formula, higher: Formula | None) -> Formula:
    """What is regressed on the history."""
    return stays if higher is None else HigherMidway(higher, stays)


def inverse_of_staying(fit: Nuisance, higher: Formula | None) -> WeightFactor:
    """The factor, from the fit of `response`."""
    return Inverse(fit) if higher is None else InverseOfKeeping(fit, higher)
