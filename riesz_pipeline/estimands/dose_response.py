"""The mean outcome with everyone's continuous dose drawn evenly from d ± h, for each d.

ψ(d) = E[(1 / 2h) ∫ Q(a, W) da]        ω = 1(|A − d| ≤ h) / (2h · g(A | W))

The integral is the mean over three doses that are drawn for each unit. Fixed nodes would stand for another
policy than ω does, which no targeting can mend. The draws' noise is part of h(Q), and so of the variance.
"""

from functools import partial

import numpy as np

from riesz_pipeline.data.formulas import Constant, Drawn, Point
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.estimands.assignment import Assignment, Occasion, Regime
from riesz_pipeline.estimands.chain import Term, Window
from riesz_pipeline.estimands.doses import Frequencies
from riesz_pipeline.estimands.estimand import Estimand, Setting
from riesz_pipeline.estimands.means import mean_curve, risk_labels
from riesz_pipeline.notes import guess
from riesz_pipeline.study import estimands as declared

_LEAST_IN_A_WINDOW = 5
_DENSITY = (
    "The outcome fit is right, or else the dose's distribution has one shape, whose centre and spread "
    "follow the covariates."
)


def dose_response(setting: Setting, spec: declared.DoseResponse) -> Estimand:
    """`kind: dose_response`."""
    # This refuses a study that has no single dose.
    Regime.at_baseline(setting, partial(_assign, dose=0, half_width=1), "dose_response")
    (name,) = setting.timeline.treatments
    if setting.data.levels(name) is not None:
        raise Refusal(f"'{name}' has levels. Use `kind: arms`, or list it under columns.continuous.")
    half_width = spec.half_width or _default_half_width(setting, name)
    rows = []
    for dose in spec.doses:
        regime = Regime.at_baseline(
            setting, partial(_assign, dose=dose, half_width=half_width), "dose_response"
        )
        rows += setting.rows("mean", {"mean": mean_curve(setting, regime)}, {"dose": dose})
    words = (
        f"The {setting.measure} if {setting.wording.treatment} were drawn evenly from within "
        f"{half_width:g} of each dose."
    )
    assumptions = (*setting.assumptions(), _DENSITY)
    return Estimand(words, assumptions, rows, in_outcome_range=True, labels=risk_labels(setting, "risk"))


def _default_half_width(setting: Setting, name: str) -> float:
    """Rounded, so that a few more rows leave the estimand as it is."""
    half_width = float(f"{np.nanstd(setting.pooled(name)) / 4:.1g}")
    guess(f"Each dose stands for those within {half_width:g} of it (half_width).")
    return half_width


def _assign(occasion: Occasion, *, dose: float, half_width: float) -> Assignment:
    (name,), low, high = occasion.setting.timeline.treatments, dose - half_width, dose + half_width
    _check_window(occasion, name, low, high)
    draws = (Drawn(low, high, third, occasion.setting.study.seed) for third in range(3))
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
