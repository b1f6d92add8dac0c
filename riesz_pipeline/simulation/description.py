"""The model of a simulation in sentences, so that a reader can judge whether it is a plausible one."""

from collections.abc import Iterator

import numpy as np

from riesz_pipeline.simulation.model import StudyModel
from riesz_pipeline.simulation.outcomes import TimedLaw
from riesz_pipeline.study.model import Study


def model_in_words(study: Study, model: StudyModel) -> list[str]:
    """How the units, the treatment and the outcome are drawn."""
    return [" ".join(part(study, model)) for part in (_units, _treatment, _outcome)]


def _units(study: Study, model: StudyModel) -> Iterator[str]:
    roles, blocks = study.columns, model.sampling.block_column
    if not model.data.columns:
        yield "The units have no covariates."
        return
    whole = f"Whole blocks of {blocks}" if blocks else f"Whole clusters of {roles.cluster}"
    within = f", within the strata of {roles.strata}" if roles.strata else ""
    yield f"{whole if blocks or roles.cluster else 'Rows'} are drawn from the data with replacement{within}."
    if blocks or roles.cluster:
        yield "A size is the average number of units."
    if roles.weights:
        yield f"Each row keeps its weight, {roles.weights}."


def _treatment(study: Study, model: StudyModel) -> Iterator[str]:
    allocation = model.allocation
    source = "a logistic regression on the covariates' main terms"
    if study.propensity is not None or study.randomisation:
        source = "the arms' shares" if study.propensity is None else "the stated propensity"
    manner = " for whole clusters" * allocation.to_clusters + ", in balanced blocks" * allocation.is_blocked
    yield f"{allocation.name} is drawn from {source}{manner}."
    chances = allocation.chances[:, allocation.control]
    span = " to ".join(dict.fromkeys(f"{chance:.3g}" for chance in (np.min(chances), np.max(chances))))
    control = allocation.kind.level(float(allocation.codes[allocation.control]))
    yield f"The control arm is {control}, whose chance is {span}. Every other arm has the effect."


def _outcome(study: Study, model: StudyModel) -> Iterator[str]:
    spec, outcome, law = study.simulation, model.law.spec, model.law
    assert spec is not None
    if isinstance(law, TimedLaw):
        yield f"Untreated, the risk by time {law.horizon:g} is {outcome.risk:g}, with a constant hazard."
        yield "The treatment multiplies each unit's hazard, so that this risk moves by the effect."
    elif outcome.risk:
        yield f"Untreated, the risk is {outcome.risk:g}."
        yield "The treatment multiplies each unit's odds, so that this risk moves by the effect."
    else:
        yield f"Untreated, the outcome's mean is {outcome.mean:g} and its standard deviation {outcome.sd:g}."
        yield "Its errors are normal, and the treatment adds the effect for everyone."
    score = spec.prognosis or ("a score fitted to the real outcome" if spec.from_data else "a linear score")
    yield f"The covariates explain {100 * spec.explained:g}% of its variance" + (
        f", through {score}." if spec.explained else "."
    )
    if abs(model.confounding) > 1e-9:
        yield f"That has a correlation of {model.confounding:z.2f} with the log odds of treatment."
    if spec.icc:
        yield f"What they leave has a correlation of {spec.icc:g} within clusters."
    if outcome.competing:
        yield f"A competing event alone would reach {100 * outcome.competing:g}% by then."
    if outcome.censored:
        yield f"Loss to follow-up is at random, with a chance of {100 * outcome.censored:g}%."
    if not spec.from_data:
        yield "The real outcome was not read."
