"""The prognosis: the one standardised score of the covariates on which the outcome depends."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.follow_up import having
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import Expression
from riesz_pipeline.errors import Refusal
from riesz_pipeline.notes import guess
from riesz_pipeline.simulation.regression import coefficients, main_terms, standardised
from riesz_pipeline.simulation.scope import outcome_columns
from riesz_pipeline.simulation.treatment import Allocation
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import timeline

_CONFOUNDING = 0.5


def tendency(allocation: Allocation, weights: Array) -> Array:
    """The standardised log odds of not being a control, which are all 0 in a simple trial."""
    control = allocation.chances[:, allocation.control].clip(1e-9, 1 - 1e-9)
    return standardised(np.log((1 - control) / control), weights)


def prognosis(study: Study, data: Dataset, allocation: Allocation, weights: Array) -> Array:
    """Each unit's score: as the study writes it, as the data shows it, or with the stated confounding."""
    spec = study.simulation
    assert spec is not None
    if not spec.explained:
        return np.zeros(data.size)
    if spec.prognosis:
        score = _written(spec.prognosis, data, (allocation.name, *outcome_columns(study)))
    else:
        terms = main_terms(data, timeline(study).history(1), weights)
        if not terms.size:
            raise Refusal("simulation.explained: the study has no covariate that varies, so it must be 0.")
        if spec.from_data:
            score = _learned(study, data, terms, allocation, weights)
        else:
            score = _confounded(terms, tendency(allocation, weights), spec.confounding, weights)
    score = standardised(score, weights)
    if not score.any():
        raise Refusal("simulation: the prognosis is the same for every unit, and so can explain nothing.")
    return score


def _written(text: str, data: Dataset, drawn: tuple[str, ...]) -> Array:
    expression = Expression(text)
    for name in sorted(set(expression.reads) & set(drawn)):
        raise Refusal(f"simulation.prognosis: it reads '{name}', which is no covariate.")
    values = np.array(expression.evaluate(data))
    if faulty := np.count_nonzero(~np.isfinite(values)):
        raise Refusal(f"simulation.prognosis: it is missing or infinite for {faulty:,} units.")
    return values


def _confounded(terms: Array, tendency: Array, stated: float | None, weights: Array) -> Array:
    """c · z + √(1 − c²) · r, where z is the tendency and r is the sum of the terms, made orthogonal to z."""
    total = terms.sum(axis=1)
    # Terms such as x and −x cancel, and then the first stands for them all.
    total = standardised(total if np.ptp(total) > 1e-6 else terms[:, 0], weights)
    if not tendency.any():
        if stated:
            raise Refusal("simulation.confounding: every unit has the same propensity, so it must be 0.")
        return total
    rest = total - np.average(total * tendency, weights=weights) * tendency
    if np.average(rest**2, weights=weights) < 1e-10:
        if stated not in (None, 1, -1):
            raise Refusal(
                "simulation.confounding: the covariates vary in one direction only, so it must be 1 or -1."
            )
        return (stated or 1) * tendency
    if stated is None:
        guess(f"The prognosis has a correlation of {_CONFOUNDING} with treatment (simulation.confounding).")
    correlation = _CONFOUNDING if stated is None else stated
    return correlation * tendency + np.sqrt(1 - correlation**2) * standardised(rest, weights)


def _learned(study: Study, data: Dataset, terms: Array, allocation: Allocation, weights: Array) -> Array:
    """The covariates' part of a regression of the real outcome. The arms' part is thrown away unseen."""
    first, spec = outcome_columns(study)[0], study.follow_up
    if data.kind(first).text:
        raise Refusal(f"simulation.from_data: '{first}' must hold numbers, and holds labels.")
    response = data[first]
    if spec and spec.times:
        is_early, is_unknown = response < spec.times[-1], np.isnan(response + data[spec.status])
        is_unknown |= is_early & having(data, spec.status, spec.censored)
        happened = having(data, spec.status, (spec.event,)) & (response <= spec.times[-1])
        response = np.where(is_unknown, np.nan, happened)
    known = ~np.isnan(response) & (weights > 0)
    if len(np.unique(response[known])) < 2:
        raise Refusal(f"simulation.from_data: '{first}' is empty or never varies, so nothing can be learned.")
    arms = [data[allocation.name] == code for code in allocation.codes[1:] if allocation.name in data.columns]
    slopes = coefficients(np.column_stack([terms, *arms])[known], response[known], weights[known])[1]
    return terms @ slopes[: terms.shape[1]]
