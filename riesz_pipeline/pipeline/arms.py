"""The arms of a study of risks: each policy's curve with its limits, and its followers' crude curve.

An effect's two arms are parts of its rows. Each is restated as the `mean` estimand that it equals, so its
limits come from `Inference` like those of any other row.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from riesz_pipeline.arrays import Array
from riesz_pipeline.diagnostics.crude import crude_curve
from riesz_pipeline.estimands import policy as policies
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.estimands.estimand import Estimand, Row, Setting
from riesz_pipeline.estimands.subgroups import subgroups
from riesz_pipeline.estimands.words import level_name
from riesz_pipeline.notes import collecting
from riesz_pipeline.pipeline.estimates import Estimates
from riesz_pipeline.pipeline.plan import Plan
from riesz_pipeline.records import Arm, ArmCurve, Estimate
from riesz_pipeline.study.estimands import Effect, Mean
from riesz_pipeline.study.policies import Policy

_AMONG = {"att": "treated", "atc": "control"}


class _Mean(NamedTuple):
    """One arm as a `mean` estimand. `part` and `among` are as in `Arm`."""

    name: str
    spec: Mean
    estimand: Estimand
    part: str | None = None
    among: str | None = None


def arms(estimates: Estimates) -> list[Arm]:
    """Each distinct arm, under one estimator. The crude curves are those of the first copy of the data."""
    first, plan = estimates.copies[0], estimates.plan
    setting = Setting(
        plan.study, plan.validated.timeline, first.workspace.data.sample, plan.validated.wording
    )
    if not setting.gives_risks:
        return []
    distinct: dict[tuple[Functional, ...], tuple[_Mean, ...]] = {}
    for in_each_copy in zip(*(_means(copy.graph.plan) for copy in estimates.copies), strict=True):
        functionals = tuple(use.functional for use in in_each_copy[0].estimand.functionals())
        distinct.setdefault(functionals, in_each_copy)

    # The survey weights, over the first split's sampling probabilities in a two-phase study.
    weights = first.reader().pooled().weights
    made = []
    for in_each_copy in distinct.values():
        mean = in_each_copy[0]
        study = plan.study.model_copy(update={"estimands": {mean.name: mean.spec}})
        # The study's own rows have already given any warning that these would.
        with collecting():
            results = estimates.restated(study, mean.name, [copy.estimand for copy in in_each_copy])
        made.append(_arm(setting, mean, [result.row for result in results], weights=weights))
    return made


def _means(plan: Plan) -> Iterator[_Mean]:
    """The study's own means come first, so that an arm keeps the name that the study gave it."""
    for name, spec in plan.study.estimands.items():
        if isinstance(spec, Mean):
            yield _Mean(name, spec, plan.estimands[name])
    for name, spec in plan.study.estimands.items():
        if isinstance(spec, Effect) and spec.kind != "ato":
            for part, level in (("treated", spec.treated), ("control", spec.control)):
                mean = Mean(kind="mean", policy=Policy(set=level), by=spec.by)
                yield _Mean(name, mean, _one_arm(plan.estimands[name], part), part, _AMONG.get(spec.kind))


def _one_arm(effect: Estimand, part: str) -> Estimand:
    """`treated - control`, perhaps over its group's share, with only one of the two left."""
    rows = []
    for row in effect.rows:
        if "share" in row.parts:
            parts = {"mean": row.parts[part], "share": row.parts["share"]}
            rows.append(Row(row.fields, "(mean) / share", parts))
        else:
            rows.append(Row(row.fields, "mean", {"mean": row.parts[part]}))
    return replace(effect, rows=rows, in_outcome_range=True, labels={"measure": "risk"})


def _arm(setting: Setting, mean: _Mean, rows: list[Estimate], *, weights: Array) -> Arm:
    by, policy = mean.spec.by_columns, mean.spec.policy
    has_followers = not (isinstance(policy, Policy) and policy.is_random)
    groups = {fields.get("subgroup"): group for fields, group in subgroups(setting, by)}
    curves = []
    for subgroup in dict.fromkeys(row.subgroup for row in rows):
        estimates = [row for row in rows if row.subgroup == subgroup]
        horizons = [row.published() for row in estimates]
        crude = None
        if has_followers:
            inside = groups[subgroup].holds(setting.data)
            crude = crude_curve(setting, policies.points(setting, policy), horizons, weights=weights * inside)
        curves.append(ArmCurve(estimates=estimates, crude=crude))
    optional: dict[str, Any] = {"part": mean.part, "among": mean.among, "by": ", ".join(by)}
    given = {key: value for key, value in optional.items() if value}
    return Arm(estimand=mean.name, label=_label(setting, mean), curves=curves, **given)


def _label(setting: Setting, mean: _Mean) -> str:
    """A mean's own name. An effect's arm has none, and is called by its treatment, as in `drug = 1`."""
    policy = mean.spec.policy
    if mean.part is None or not isinstance(policy, Policy):
        return mean.name
    return f"{setting.wording.treatment} = {level_name(setting, policy.set)}"
