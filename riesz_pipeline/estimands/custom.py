"""A chain that the user declares stage by stage."""

from typing import Any

from riesz_pipeline.data.formulas import EVERYONE, Constant, Expression, Formula, Point, formula, product
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Chain, Stage, Term
from riesz_pipeline.estimands.estimand import Estimand, Part, Row, Setting
from riesz_pipeline.study import estimands as declared


def custom(setting: Setting, spec: declared.Custom) -> Estimand:
    periods, count = len(setting.timeline.periods), len(spec.stages)
    if (
        setting.timeline.events
        and count
        and (spec.outcome is not None or any(s.plus is not None for s in spec.stages))
    ):
        raise Refusal(
            "with an event outcome the result is the risk by the last period, so leave out outcome and plus."
        )
    if setting.at_risk(periods) != EVERYONE and count not in (0, periods):
        raise Refusal(f"units leave the study between its {periods} periods, so declare one stage a period.")
    shown = tuple(dict.fromkeys([*(name for name, _, _ in setting.timeline.roles()), *spec.columns()]))
    group = EVERYONE if spec.within is None else formula(spec.within, shown, EVERYONE)
    stages = tuple(
        _stage(setting, spec, index, shown, group if index == 0 else EVERYONE) for index in range(count)
    )
    outcome = setting.outcome(periods)
    if not stages and spec.outcome is None and setting.followed(periods) != EVERYONE:
        raise Refusal("the outcome is not seen for everyone, so its mean needs at least one stage.")
    if spec.outcome is not None:
        outcome = formula(spec.outcome, shown, stages[-1].rows if stages else EVERYONE)
    parts = {"value": Part((Chain(stages, outcome if stages else product(group, outcome)),))}
    if group != EVERYONE:
        parts["share"] = Part((Chain((), group),))
    steps = "; then ".join(
        f"a regression on {', '.join(stage.given) or 'nothing'}" for stage in reversed(stages)
    )
    words = f"A declared functional: {steps or 'a plain mean'}."
    assumptions = (
        "Each stage's regression is evaluated only where the data has support.",
        "What it means causally rests on the argument that led to this declaration.",
    )
    return Estimand(words, assumptions, [Row({}, " / ".join(parts), parts)])


def _stage(
    setting: Setting, spec: declared.Custom, index: int, shown: tuple[str, ...], group: Formula
) -> Stage:
    stage, periods, count = spec.stages[index], len(setting.timeline.periods), len(spec.stages)
    if count == periods:
        rows, domain = setting.followed(index + 1), setting.at_risk(index + 1)
    else:
        rows, domain = setting.followed(periods) if index == count - 1 else EVERYONE, EVERYONE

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
    plus = optional(stage.plus) or (setting.earlier_event(index + 1) if count == periods else None)
    return Stage(
        tuple(dict.fromkeys(stage.given)),
        tuple(terms),
        index + 1,
        rows,
        domain,
        plus and product(group, plus),
        regression=optional(stage.regression),
        representer=optional(stage.representer),
    )
