"""For a study of risks: each policy's curve with its limits, and its followers' crude curve."""

from collections.abc import Iterator
from dataclasses import replace

from riesz_pipeline.arrays import Array
from riesz_pipeline.diagnostics.crude import crude_curve
from riesz_pipeline.estimands import policy as policies
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.estimands.estimand import PolicyMeans
from riesz_pipeline.estimands.population import subgroups
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.words import level_name
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.notes import collecting
from riesz_pipeline.records import Arm, ArmCurve, Estimate
from riesz_pipeline.results.estimates import Estimates


def arms(estimates: Estimates) -> list[Arm]:
    """Each distinct arm, under one estimator. The crude curves are those of the first copy of the data."""
    first = estimates.copies[0]
    setting = replace(estimates.plan.planner.setting, data=first.workspace.data.sample)
    if not setting.gives_risks:
        return []
    distinct: dict[tuple[Functional, ...], tuple[str, list[PolicyMeans]]] = {}
    for in_each_copy in zip(*(_means(copy.graph.plan) for copy in estimates.copies), strict=True):
        name, means = in_each_copy[0]
        functionals = tuple(functional for row in means.rows for _, functional in row.functionals())
        distinct.setdefault(functionals, (name, [own for _, own in in_each_copy]))
    # The survey weights, over the first split's sampling probabilities in a two-phase study.
    weights, made = first.reader().pooled().weights, []
    for name, copies in distinct.values():
        # The study's own rows have already given any warning that these would.
        with collecting():
            results = estimates.of_rows(name, [means.rows for means in copies], {"measure": "risk"})
        made.append(_arm(setting, name, copies[0], [result.row for result in results], weights))
    return made


def _means(plan: Plan) -> Iterator[tuple[str, PolicyMeans]]:
    """The study's own means come first, so that an arm keeps the name that the study gave it."""
    named = [(name, means) for name in plan.study.estimands for means in plan.estimands[name].means]
    yield from sorted(named, key=lambda pair: pair[1].part is not None)


def _arm(setting: Setting, name: str, means: PolicyMeans, rows: list[Estimate], weights: Array) -> Arm:
    by, policy = setting.study.estimands[name].by_columns, means.policy
    populations = {fields.get("subgroup"): population for fields, population in subgroups(setting, by)}
    curves = []
    for subgroup in dict.fromkeys(row.subgroup for row in rows):
        estimates, crude = [row for row in rows if row.subgroup == subgroup], None
        # A policy that draws the treatment has no followers.
        if not getattr(policy, "is_random", False):
            horizons, inside = (
                [row.published() for row in estimates],
                populations[subgroup].members.holds(setting.data),
            )
            crude = crude_curve(setting, policies.points(setting, policy), horizons, weights=weights * inside)
        curves.append(ArmCurve(estimates=estimates, crude=crude))
    # An effect's arm has no name of its own, and is called by its treatment, as in `drug = 1`.
    label = (
        f"{setting.wording.treatment} = {level_name(setting, getattr(policy, 'set', None))}"
        if means.part
        else name
    )
    arm = Arm(estimand=name, label=label, curves=curves)
    return arm.with_any(part=means.part, among=means.among, by=", ".join(by))
