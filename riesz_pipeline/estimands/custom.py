"""A chain that the user declares stage by stage."""

from typing import Any

from riesz_pipeline.data.formulas import EVERYONE, Constant, Expression, Formula, Point, formula, product
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Chain, Names, Stage, Term
from riesz_pipeline.estimands.estimand import Estimand, Part, Row, Setting
from riesz_pipeline.estimands.steps import steps
from riesz_pipeline.estimands.words import spelt
from riesz_pipeline.study import estimands as declared

_ASSUMPTIONS = (
    "Each stage's regression is evaluated only where the data has support.",
    "What it means causally rests on the argument that led to this declaration.",
)


def custom(setting: Setting, spec: declared.Custom) -> Estimand:
    """`kind: custom`: one row, for the declared chain."""
    _check_against_follow_up(setting, spec)
    # What the user's Python functions are shown.
    shown = tuple(dict.fromkeys([*(column.name for column in setting.timeline.columns()), *spec.columns()]))
    group = EVERYONE if spec.within is None else formula(spec.within, shown, EVERYONE)
    stages = tuple(
        _stage(setting, spec, index, shown, group if index == 0 else EVERYONE)
        for index in range(len(spec.stages))
    )
    if spec.outcome is None:
        outcome = setting.outcome(len(setting.timeline.periods))
    else:
        outcome = formula(spec.outcome, shown, stages[-1].rows if stages else EVERYONE)
    parts = {"value": Part((Chain(stages, outcome if stages else product(group, outcome)),))}
    if group != EVERYONE:
        parts["share"] = Part((Chain((), group),))
    return Estimand(_in_words(setting, spec), _ASSUMPTIONS, [Row({}, " / ".join(parts), parts)])


def _in_words(setting: Setting, spec: declared.Custom) -> str:
    """Its response, its regressions from the innermost out, and whom it averages over."""
    column = setting.wording.column
    outcome = setting.wording.outcome if spec.outcome is None else column(spelt(spec.outcome))
    regressions = []
    for stage in reversed(spec.stages):
        given = ", ".join(map(column, stage.given)) or "nothing"
        regressions.append(f"a regression on {given}{_points_in_words(setting, stage)}")
    among = "" if spec.within is None else f" It is averaged over the rows where {spelt(spec.within)} holds."
    return f"A declared functional of {outcome}: {'; then '.join(regressions) or 'a plain mean'}.{among}"


def _points_in_words(setting: Setting, stage: declared.Stage) -> str:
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


def _check_against_follow_up(setting: Setting, spec: declared.Custom) -> None:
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


def _stage(setting: Setting, spec: declared.Custom, index: int, shown: Names, group: Formula) -> Stage:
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
