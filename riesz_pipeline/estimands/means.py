"""Means under policies, as rows. With events or follow-up times, the means are risks."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.estimands.chain import Chain, Functional
from riesz_pipeline.estimands.estimand import Estimand
from riesz_pipeline.estimands.follow_up import survival_curve
from riesz_pipeline.estimands.periods import period_curve
from riesz_pipeline.estimands.population import EVERYBODY, Population
from riesz_pipeline.estimands.regime import AnyRegime
from riesz_pipeline.estimands.rows import Fields, Part, Row
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.notes import warn
from riesz_pipeline.records import Axis


def policy_means(
    setting: Setting,
    policy: AnyRegime,
    populations: Iterable[tuple[Fields, Population]],
    *,
    restricted: bool = False,
) -> list[Row]:
    """E[Y^d] in each population and at each horizon or, if `restricted`, the mean time free of events."""
    rows = []
    for fields, population in populations:
        curve = mean_curve(setting, policy, population, restricted=restricted)
        rows += mean_rows(setting, curve, fields, population, restricted=restricted)
    return rows


def means_along(
    setting: Setting, axis: Axis, policies: Mapping[float, AnyRegime], words: str, assumed: tuple[str, ...]
) -> Estimand:
    """The estimand whose rows are everyone's mean under the policy at each place on an axis."""
    rows = []
    for place, policy in policies.items():
        rows += policy_means(setting, policy, [({axis.name: place}, EVERYBODY)])
    labels = risk_labels(setting, "risk")
    return Estimand(words, assumed, rows, in_outcome_range=True, labels=labels, axes=(axis,))


def mean_curve(
    setting: Setting, policy: AnyRegime, population: Population = EVERYBODY, *, restricted: bool = False
) -> tuple[Chain, ...]:
    """E[members · Y^d] at each horizon: from hazards if there are exact times, and otherwise by periods."""
    build = survival_curve if setting.timeline.times else period_curve
    return build(setting, policy, population.members, population.by, restricted=restricted)


def mean_rows(
    setting: Setting,
    curve: tuple[Functional, ...],
    fields: Fields | None = None,
    population: Population = EVERYBODY,
    *,
    restricted: bool = False,
) -> list[Row]:
    """One row a horizon, from the curve's totals over the population."""
    return [
        population.mean((fields or {}) | horizon, parts["mean"], "time" if restricted else "outcome")
        for horizon, parts in at_horizons(setting, {"mean": curve}, risks=not restricted)
    ]


def at_horizons(
    setting: Setting, curves: Mapping[str, tuple[Functional, ...]], *, risks: bool
) -> Iterator[tuple[Fields, dict[str, Part]]]:
    """Each horizon's fields, with each curve's part there."""
    for position, horizon in enumerate(setting.horizon_fields):
        yield (
            horizon,
            {name: Part(curve, position, risks and setting.gives_risks) for name, curve in curves.items()},
        )


def risk_labels(setting: Setting, measure: str) -> Fields:
    """The `measure` of rows that are risks."""
    return {"measure": measure} if setting.gives_risks else {}


def check_outcome_scale(setting: Setting, contrast: str) -> None:
    """Refuses the odds of what is no probability, and warns of a ratio of codes such as 1 and 2."""
    outcome = setting.timeline.outcome
    levels = setting.data.levels(outcome) or ()
    if contrast == "ratio" and len(levels) == 2 and 0 not in levels:
        warn("outcome_coding", name=outcome, levels=listed(levels))
    if contrast == "odds_ratio" and not is_probability(setting):
        text = f"an odds ratio needs an outcome between 0 and 1, and '{outcome}' is not."
        raise Refusal(Problem(f"{text} Recode it as 0 and 1.", listed(levels)) if len(levels) == 2 else text)


def is_probability(setting: Setting) -> bool:
    """Whether the outcome lies between 0 and 1."""
    outcome = setting.data[setting.timeline.outcome]
    return bool(np.nanmin(outcome) >= 0 and np.nanmax(outcome) <= 1)
