"""The mean outcome with everyone's continuous dose drawn evenly from d ± h, for each d.

ψ(d) = E[(1 / 2h) ∫ Q(a, W) da]        ω = 1(|A − d| ≤ h) / (2h · g(A | W))

The integral is the mean over three doses that are drawn for each unit. Fixed nodes would stand for another
policy than ω does, which no targeting can mend. The draws' noise is part of h(Q), and so of the variance.
"""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, FiniteFloat

from riesz_pipeline.dataset.formulas import Constant, DrawnDose, Point
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.estimands.assignment import Assignment, Occasion, Regime
from riesz_pipeline.estimands.chain import Term, Window
from riesz_pipeline.estimands.doses import Frequencies
from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind
from riesz_pipeline.estimands.means import means_along
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.notes import guess
from riesz_pipeline.records import Axis
from riesz_pipeline.study.fields import Numbers
from riesz_pipeline.study.model import Study

_LEAST_IN_A_WINDOW = 5
_DENSITY = (
    "The outcome fit is right, or else the dose's distribution has one shape, whose centre and spread "
    "follow the covariates."
)


class DoseResponse(EstimandKind):
    """The mean outcome with everyone's dose drawn evenly from a window around each value."""

    kind: Literal["dose_response"]
    doses: Numbers
    half_width: Annotated[FiniteFloat, Field(gt=0)] | None = None
    """Left out, a quarter of the dose's standard deviation, to one significant digit."""

    def chains(self) -> list[str]:
        return [f"dose {dose} within {self.half_width}" for dose in self.doses]

    def conflicts(self, study: Study) -> Iterator[str]:
        if study.representers == "direct":
            yield (
                "kind dose_response needs the dose's density, so it does not go with `representers: direct`."
            )

    def build(self, setting: Setting, built: Built) -> Estimand:
        # This refuses a study that has no single dose.
        Regime.at_baseline(setting, partial(_assign, dose=0, half_width=1), self.kind)
        (name,) = setting.timeline.treatments
        if setting.data.levels(name) is not None:
            raise Refusal(f"'{name}' has levels. Use `kind: arms`, or list it under columns.continuous.")
        half_width = self.half_width or _default_half_width(setting, name)
        assignments = {dose: partial(_assign, dose=dose, half_width=half_width) for dose in self.doses}
        regimes = {dose: Regime.at_baseline(setting, own, self.kind) for dose, own in assignments.items()}
        axis = Axis(name="dose", title=f"Dose of {setting.wording.treatment}")
        words = (
            f"The {setting.measure} if {setting.wording.treatment} were drawn evenly from within "
            f"{half_width:g} of each dose."
        )
        return means_along(setting, axis, regimes, words, (*setting.assumptions(), _DENSITY))


def _default_half_width(setting: Setting, name: str) -> float:
    """Rounded, so that a few more rows leave the estimand as it is."""
    half_width = float(f"{np.nanstd(setting.pooled(name)) / 4:.1g}")
    guess(f"Each dose stands for those within {half_width:g} of it (half_width).")
    return half_width


def _assign(occasion: Occasion, *, dose: float, half_width: float) -> Assignment:
    (name,), low, high = occasion.setting.timeline.treatments, dose - half_width, dose + half_width
    _check_window(occasion, name, low, high)
    draws = (DrawnDose(low, high, third, occasion.setting.study.seed) for third in range(3))
    terms = tuple(Term(Point(((name, drawn),)), Constant(1 / 3)) for drawn in draws)
    return Assignment(terms, (Window(name, low, high, occasion.history, occasion.rows, period=1),))


def _check_window(occasion: Occasion, name: str, low: float, high: float) -> None:
    setting = occasion.setting
    doses = setting.data[name][setting.counted(occasion.rows)]
    inside = np.count_nonzero((low <= doses) & (doses <= high))
    if inside < _LEAST_IN_A_WINDOW:
        raise Refusal(
            f"the window from {low:g} to {high:g} holds {inside} units' '{name}', and needs "
            f"{_LEAST_IN_A_WINDOW}. Leave that dose out, or raise half_width."
        )
    if "common doses" not in setting.data.memo:
        setting.data.memo["common doses"] = Frequencies.of(doses).common().values
    common = [value for value in setting.data.memo["common doses"].tolist() if low <= value <= high]
    if common and not setting.data.kind(name).continuous:
        text = (
            f"the window from {low:g} to {high:g} holds common values of '{name}', which have no density. "
            "Move it, or if the dose is only rounded, list it under columns.continuous."
        )
        raise Refusal(Problem(text, listed(common, 2)))
