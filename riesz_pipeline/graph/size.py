"""The limit on a study's number of tasks."""

from riesz_pipeline.cohort.validation import Validated
from riesz_pipeline.errors import Refusal
from riesz_pipeline.study.model import Study

MAX_TASKS = 1_000_000


def check_task_count(count: int) -> None:
    """Refuses a study that is known to need at least `count` tasks."""
    if count > MAX_TASKS:
        raise Refusal(
            f"the study would need {count:,} tasks or more, and the limit is {MAX_TASKS:,}. They multiply "
            "over estimands, subgroups, shifts, folds and repeats, and with the square of a risk curve's "
            "periods, unless you choose its horizons."
        )


def fewest_tasks(study: Study, validated: Validated, folds: int) -> int:
    """A lower bound from the study alone, since planning an absurd study would itself take hours."""
    timeline, data = validated.timeline, validated.data
    horizons = len(timeline.times or timeline.horizons)
    # Each horizon's chain shares its last regression with other policies, and none of the earlier ones.
    own_regressions = sum(period - 1 for period in timeline.horizons)
    policies: set[str] = set()
    chains: dict[tuple[str, tuple[str, ...]], int] = {}
    for spec in study.estimands.values():
        by = spec.by_columns
        for policy in spec.chains():
            policies.add(policy)
            chains[policy, by] = max(
                [1, *(len(data.levels(name) or ()) for name in by if name in data.columns)]
            )
    targets = sum(chains.values()) * horizons * len({name.removeprefix("sdr_") for name in study.estimators})
    return study.repeats * (targets + len(policies) * own_regressions * folds)
