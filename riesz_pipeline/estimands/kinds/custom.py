"""A chain that the user declares stage by stage."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

from pydantic import Field

from riesz_pipeline.dataset.formulas import EVERYONE, Constant, Expression, Formula, Point, formula, product
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Chain, Names, Stage, Term
from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind
from riesz_pipeline.estimands.population import Population
from riesz_pipeline.estimands.rows import Part
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.steps import steps
from riesz_pipeline.estimands.words import spelt
from riesz_pipeline.study import fields as keys
from riesz_pipeline.study.expression import names_in
from riesz_pipeline.study.fields import Level, Name, Section
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.policies import reads

_ASSUMPTIONS = (
    "Each stage's regression is evaluated only where the data has support.",
    "What it means causally rests on the argument that led to this declaration.",
)


class CustomTerm(Section):
    """One point at which a stage's regression is evaluated, and its coefficient."""

    set: dict[Name, Level | keys.Function] = Field(default_factory=dict)
    """New values: a number, a label, or an expression over the row."""
    times: keys.Formula = 1


class CustomStage(Section):
    """One regression of a custom estimand, and its map."""

    given: keys.Names
    terms: tuple[CustomTerm, ...] = Field(default=(CustomTerm(),), min_length=1, max_length=200)
    plus: keys.Formula | None = None
    """Added to the stage's map."""
    regression: keys.Formula | None = None
    """Your own predictions of this stage's regression, instead of a fit."""
    representer: keys.Formula | None = None
    """Your own cumulative representer for this stage, instead of a fit."""


class Custom(EstimandKind):
    """A chain of regressions that the user declares."""

    kind: Literal["custom"]
    stages: tuple[CustomStage, ...] = Field(max_length=200)
    """The stages, from the outermost to the one that regresses the outcome."""
    outcome: keys.Formula | None = None
    """The innermost response, if not the study's outcome."""
    within: keys.Formula | None = None
    """Average the outermost stage over the rows where this holds."""
    reads: keys.Names = ()
    """Columns that Python functions read, beyond those named elsewhere."""

    names_covariates = True
    takes_follow_up = False

    @property
    def own_stages(self) -> list[tuple[str, ...]]:
        return [stage.given for stage in self.stages]

    def columns(self) -> list[str]:
        names = [*self.reads, *reads(self.outcome, self.within)]
        for stage in self.stages:
            names += [*stage.given, *reads(stage.plus, stage.regression, stage.representer)]
            names += reads(*(term.times for term in stage.terms))
        return names

    def possible_columns(self) -> list[str]:
        names: list[str] = []
        for value in (value for stage in self.stages for term in stage.terms for value in term.set.values()):
            # A label such as `low dose` is no expression. If it is no label either, `build` says so.
            with suppress(Refusal):
                names += names_in(value) if isinstance(value, str) else ()
        return names

    def conflicts(self, study: Study) -> Iterator[str]:
        """Refuses `pool` and `adjust`: declared stages have no treatment or censoring models."""
        for key in ("pool", "adjust"):
            if getattr(study, key):
                yield f"{key} does not go with a custom estimand. Leave one of them out."

    def build(self, setting: Setting, built: Built) -> Estimand:
        _check_against_follow_up(setting, self)
        # What the user's Python functions are shown.
        shown = tuple(
            dict.fromkeys([*(column.name for column in setting.timeline.columns()), *self.columns()])
        )
        group = EVERYONE if self.within is None else formula(self.within, shown, EVERYONE)
        stages = tuple(
            _stage(setting, self, index, shown, group if index == 0 else EVERYONE)
            for index in range(len(self.stages))
        )
        if self.outcome is None:
            outcome = setting.outcome(len(setting.timeline.periods))
        else:
            outcome = formula(self.outcome, shown, stages[-1].rows if stages else EVERYONE)
        total = Part((Chain(stages, outcome if stages else product(group, outcome)),))
        row = replace(Population(group).mean({}, total, ""), form="other", label="Value")
        return Estimand(_in_words(setting, self), _ASSUMPTIONS, [row], goes_by_name=True)


def _in_words(setting: Setting, spec: Custom) -> str:
    """Describes the response, the regressions from the innermost out, and whom they average over."""
    column = setting.wording.column
    outcome = setting.wording.outcome if spec.outcome is None else column(spelt(spec.outcome))
    regressions = []
    for stage in reversed(spec.stages):
        given = ", ".join(map(column, stage.given)) or "nothing"
        regressions.append(f"a regression on {given}{_points_in_words(setting, stage)}")
    among = "" if spec.within is None else f" It is averaged over the rows where {spelt(spec.within)} holds."
    return f"A declared functional of {outcome}: {'; then '.join(regressions) or 'a plain mean'}.{among}"


def _points_in_words(setting: Setting, stage: CustomStage) -> str:
    """One point, or the difference of two. Any other map is too long for a sentence."""
    points = [
        " and ".join(f"{setting.wording.column(name)} = {spelt(new)}" for name, new in term.set.items())
        for term in stage.terms
    ]
    coefficients = [term.times for term in stage.terms]
    if stage.plus is None and coefficients == [1]:
        return f", read at {points[0]}" if points[0] else ""
    if stage.plus is None and coefficients == [1, -1] and all(points):
        return f", read at {points[0]} less at {points[1]}"
    return ", read as its declared terms say"


def _check_against_follow_up(setting: Setting, spec: Custom) -> None:
    timeline, count = setting.timeline, len(spec.stages)
    periods = len(timeline.periods)
    own_response = spec.outcome is not None or any(stage.plus is not None for stage in spec.stages)
    if timeline.events and count and own_response:
        raise Refusal(
            "with an event outcome the result is the risk by the last period, so leave out outcome and plus."
        )
    if setting.at_risk(periods) != EVERYONE and count not in (0, periods):
        raise Refusal(f"units leave the study between its {periods} periods, so declare one stage a period.")
    for t in timeline.numbers if count or spec.outcome is None else ():
        if any(step.next in ("treatment", "competing") for step in steps(setting, t)):
            raise Refusal(
                f"in period {t}, `missing` censors units before the treatment or after the competing "
                "event, and a custom estimand has no stage for that. Mark them under columns.observed."
            )
    if not count and spec.outcome is None and setting.followed(periods) != EVERYONE:
        raise Refusal("the outcome is not seen for everyone, so its mean needs at least one stage.")


def _stage(setting: Setting, spec: Custom, index: int, shown: Names, group: Formula) -> Stage:
    stage, periods = spec.stages[index], len(setting.timeline.periods)
    one_a_period = len(spec.stages) == periods
    if one_a_period:
        rows, domain = setting.followed(index + 1), setting.at_risk(index + 1)
    elif index == len(spec.stages) - 1:
        rows, domain = setting.followed(periods), EVERYONE
    else:
        rows, domain = EVERYONE, EVERYONE

    def optional(written: Any) -> Formula | None:
        return None if written is None else formula(written, shown, domain)

    def new_value(name: str, written: Any) -> Formula:
        if name not in stage.given:
            raise Refusal(f"stage {index + 1} sets '{name}', which is not in its `given`.")
        if callable(written):
            return formula(written, shown, domain)
        if isinstance(written, str) and setting.data.kind(name).code(written) is None:
            return Expression(written)
        return Constant(setting.data.code(name, written))

    terms = []
    for term in stage.terms:
        point = Point(tuple((name, new_value(name, term.set[name])) for name in sorted(term.set)))
        terms.append(Term(point, product(group, formula(term.times, shown, domain))))
    plus = optional(stage.plus)
    if plus is None and one_a_period:
        plus = setting.earlier_event(index + 1)
    return Stage(
        given=tuple(dict.fromkeys(stage.given)),
        terms=tuple(terms),
        period=index + 1,
        rows=rows,
        domain=domain,
        plus=plus and product(group, plus),
        regression=optional(stage.regression),
        representer=optional(stage.representer),
    )
