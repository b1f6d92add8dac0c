"""The limit on a study's number of tasks."""

from riesz_pipeline.data.validation import Validated
from riesz_pipeline.errors import Refusal
from riesz_pipeline.study import estimands as declared
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.policies import Policy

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
        for policy in _policies(spec):
            policies.add(policy)
            chains[policy, by] = max(
                [1, *(len(data.levels(name) or ()) for name in by if name in data.columns)]
            )
    targets = sum(chains.values()) * horizons * len({name.removeprefix("sdr_") for name in study.estimators})
    return study.repeats * (targets + len(policies) * own_regressions * folds)


def _policies(spec: declared.Estimand) -> list[str]:
    """A name for each policy that the estimand needs a chain for."""
    match spec:
        case declared.Mean():
            return [repr(spec.policy)]
        case declared.RestrictedMean():
            return [f"restricted mean under {spec.policy!r}"]
        case declared.Effect():
            return [repr(Policy(set=arm)) for arm in (spec.treated, spec.control)]
        case declared.ShiftCurve():
            return [repr(spec.policy_at(s)) for s in spec.shifts]
        case declared.OddsCurve():
            return [f"odds times {odds}" for odds in spec.odds]
        case declared.DoseResponse():
            return [f"dose {dose} within {spec.half_width}" for dose in spec.doses]
        case declared.Quantile():
            return [f"{spec.kind} {level} of {spec.policy!r}" for level in spec.levels]
        case declared.Mediation():
            return [f"mediation of {spec.treated} against {spec.control}"]
    return []
