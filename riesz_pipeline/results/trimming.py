"""`trim`: fits the first treatment's propensity for everyone, and keeps the units within a range of it.

The study then runs on those units as if they were all the data, so its own propensity is fitted afresh.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.validation import MIN_UNITS, Validated
from riesz_pipeline.dataset.formulas import OBSERVED, fixed
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.assignment import Occasion
from riesz_pipeline.estimands.chain import Term
from riesz_pipeline.estimands.steps import steps
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.nuisances.factors import DiscreteRatio
from riesz_pipeline.records import Trimmed
from riesz_pipeline.results.estimates import Finished
from riesz_pipeline.study.model import Study


def propensity_plan(study: Study, validated: Validated) -> Plan:
    """The one fit that trimming needs."""
    learners = study.learners.model_copy(update={"periods": {1: study.learners.periods.get(1)}})
    bare: dict[str, object] = {"estimands": {}, "sensitivity": None, "repeats": 1, "learners": learners}
    plan = Plan(study.model_copy(update=bare), validated)
    plan.request(_ratio(plan).needs(OBSERVED), "trim")
    return plan


def _ratio(plan: Plan) -> DiscreteRatio:
    setting = plan.planner.setting
    treatment, step = _treatment(plan.validated), steps(setting, 1)[0]
    if step.before_treatment:
        raise Refusal("trim needs everyone's first treatment, and `missing` censors some units before it.")
    term = Term(fixed((treatment,), (setting.data.levels(treatment) or ())[:1]))
    (ratio,) = plan.planner.weight_factors(
        Occasion(setting, 1, setting.timeline.history(1), step.domain).ratio(term)
    )
    assert isinstance(ratio, DiscreteRatio)
    return ratio


def _treatment(validated: Validated) -> str:
    treatments = validated.timeline[1].treatment
    if len(treatments) != 1 or len(validated.data.levels(treatments[0]) or ()) < 2:
        raise Refusal("trim needs one first treatment, with two or a few levels.")
    return treatments[0]


def trimmed_levels(study: Study, validated: Validated) -> tuple[float, ...]:
    """The levels whose propensity is trimmed: the treated or second one of two, and all of more."""
    treatment, data = _treatment(validated), validated.data
    levels = data.levels(treatment) or ()
    named = (getattr(spec, "treated", None) for spec in study.estimands.values())
    codes = [data.kind(treatment).code(level) for level in named if isinstance(level, str | int | float)]
    return levels if len(levels) > 2 else (next((code for code in codes if code in levels), levels[1]),)


def population(study: Study, validated: Validated) -> str:
    """The sentence that every estimand's meaning ends with."""
    if study.trim is None:
        return ""
    treatment, levels = _treatment(validated), trimmed_levels(study, validated)
    kind, (lowest, highest) = validated.data.kind(treatment), study.trim
    of = f"{treatment} = {kind.level(levels[0])}" if len(levels) == 1 else f"each level of {treatment}"
    return f" The population is those whose fitted propensity of {of} is from {lowest:g} to {highest:g}."


def trimmed(study: Study, finished: Sequence[Finished]) -> list[Validated]:
    """Each copy of the data, left with the units whose mean propensity over the copies is in range."""
    assert study.trim is not None
    copies = [each.graph.plan.validated for each in finished]
    chances = np.mean([_chances(study, each) for each in finished], axis=0)
    below = (chances < study.trim[0]).any(axis=0)
    above = (chances > study.trim[1]).any(axis=0) & ~below
    kept = np.flatnonzero(~below & ~above)
    data, treatment = copies[0].data, _treatment(copies[0])
    if len(kept) < MIN_UNITS or not data.weights[kept].any():
        raise Refusal(f"trim: it leaves {len(kept)} of the {data.size:,} units. Widen the range.")
    left = data[treatment][below | above]
    counts = {
        str(data.kind(treatment).level(a)): int(np.sum(left == a)) for a in data.levels(treatment) or ()
    }
    lowest, highest = study.trim
    record = Trimmed(
        lowest=lowest, highest=highest, below=below.sum(), above=above.sum(), by_treatment=counts
    )
    taken = [copy.take(kept) for copy in copies]
    return [replace(copy, summary=copy.summary.model_copy(update={"trimmed": record})) for copy in taken]


def _chances(study: Study, finished: Finished) -> Array:
    plan = finished.graph.plan
    g = _ratio(plan).chances(finished.reader().pooled(), OBSERVED)
    return np.array([g((level,)) for level in trimmed_levels(study, plan.validated)])
