"""The estimands of each question, in any coding of the data."""

from typing import Any, NamedTuple

import pandas as pd

from flows.simulation.generator.features import CONTRASTS, QUESTIONS, SINGLE
from flows.simulation.generator.model import Model

Spec = dict[str, Any]


class Coding(NamedTuple):
    """How a data set is written down. No inference may depend on it."""

    # Whether the treatment's levels, and the subgroups, are numbered from the other end.
    arms_reversed: bool = False
    groups_reversed: bool = False
    # What the outcome, the time and the dose are multiplied by.
    unit: float = 1

    def level(self, model: Model, value: Any) -> Any:
        """A treatment's value as it is written."""
        if model.is_dose:
            return value * self.unit
        return (2 if model.has_three_arms else 1) - value if self.arms_reversed else value

    def write(self, model: Model, data: pd.DataFrame) -> pd.DataFrame:
        """The data in this coding."""
        measured = ["time", "start", "entry", *(["Y"] if model.features & {"continuous", "skewed"} else [])]
        return data.assign(
            G=2 - data.G if self.groups_reversed else data.G,
            **{name: self.level(model, data[name]) for name in ("A", "A1", "A2") if name in data},
            **{name: data[name] * self.unit for name in measured if name in data},
        )

    def read(self, model: Model, row: Spec) -> Spec:
        """A result row with its place on each axis as the plain coding has it."""
        plain: Spec = {
            axis: round(row[axis] / self.unit, 9) for axis in ("time", "shift", "dose") if axis in row
        }
        if "subgroup" in row and self.groups_reversed:
            plain["subgroup"] = 2 - row["subgroup"]
        return row | plain | ({"arm": self.level(model, row["arm"])} if "arm" in row else {})


def estimands(model: Model, coding: Coding) -> dict[str, Spec]:
    """The model's question. A contrast compares its `first` estimand with its `second`."""
    has = model.features
    (question,) = has & set(QUESTIONS)
    contrast = next(iter(has & set(CONTRASTS)), None)
    by = {"by": "G"} if "subgroups" in has else {}
    if question not in SINGLE:
        whole, parts = _whole(model, coding, question, contrast)
        return {name: spec | by for name, spec in parts.items()} | (
            whole if parts else {name: spec | by for name, spec in whole.items()}
        )
    first, second = (spec | by for spec in _single(model, coding, question))
    if contrast is None:
        return {"first": first}
    keys: Spec = (
        {"expression": "1 - first / second"} if contrast == "function" else {"of": ["first", "second"]}
    )
    made = {"first": first, "second": second, contrast: {"kind": contrast} | keys}
    if contrast.endswith("ratio"):
        made["inverse_ratio"] = {"kind": contrast, "of": ["second", "first"]}
    return made


def _single(model: Model, coding: Coding, question: str) -> tuple[Spec, Spec]:
    """A number under the question's policy, and the same without treatment or under the natural course."""
    on, off = coding.level(model, 1), coding.level(model, 0)
    arms = {"treated": on, "control": off}
    policy = {
        "rule": {"rule": f"where(X > 0, {on}, {off})"},
        "chance": {"chance": "where(X > 0, 0.7, 0.2)"} | arms,
        "odds": {"odds": 2.5} | arms,
        "shift": {"shift": 0.3 * coding.unit},
    }.get(question, {"set": on})
    keys: Spec = {"kind": question if question in ("restricted_mean", *_QUANTILES) else "mean"}
    keys |= {"levels": [0.4, 0.75]} if question in _QUANTILES else {}
    return keys | {"policy": policy}, keys | {"policy": "natural" if model.is_dose else {"set": off}}


_QUANTILES = ("quantile", "average_quantile")


def _whole(model: Model, coding: Coding, question: str, contrast: str | None) -> tuple[Spec, Spec]:
    """A question that makes its own comparison, and any estimands that it is made of."""
    on, off, unit = coding.level(model, 1), coding.level(model, 0), coding.unit
    arms = {"treated": on, "control": off}
    if question == "msm":
        means = {
            name: {"kind": "mean", "policy": {"set": level}} for name, level in (("on", on), ("off", off))
        }
        return {"model": {"kind": "msm", "of": ["on", "off"], "onto": {"treated": [1, 0]}}}, means
    if question == "projection":
        onto = {"line": ["X"], "curve": [{"spline": "P", "knots": 3}]}
        fits = {name: {"kind": "projection", "of": "effect", "onto": each} for name, each in onto.items()}
        return fits, {"effect": {"kind": "ate"} | arms}
    keys: dict[str, Spec] = {
        "shift_curve": {"shifts": [-0.3 * unit, 0, 0.3 * unit]},
        "odds_curve": {"odds": [0.5, 2]} | arms,
        "dose_response": {"doses": [-0.2 * unit, 0.3 * unit], "half_width": 0.5 * unit},
        "arms": {"reference": off, "contrast": contrast or "difference"},
        "learned_rule": {"given": ["G"]} | arms,
        "custom": {"stages": _declared_stages(model, on)},
    }
    return {"effect": {"kind": question} | keys.get(question, arms)}, {}


def _declared_stages(model: Model, on: Any) -> list[Spec]:
    """The mean if everyone were treated throughout, as a user would declare it."""
    known = ["G", "X", "Z", "P", "A1"]
    stages = [{"given": known, "terms": [{"set": {"A1": on}}]}]
    if model.periods == 2:
        return [*stages, {"given": [*known, "L", "A2"], "terms": [{"set": {"A2": on}}]}]
    # Events by period take a stage for each period, though only the first has a treatment.
    return stages + [{"given": known, "terms": [{}]}] * ("events by period" in model.features)
