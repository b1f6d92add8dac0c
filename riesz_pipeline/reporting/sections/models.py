"""The methods' sentences on the learners. Each kind of model is named once, in the field's words."""

import re
from collections.abc import Iterator

from riesz_pipeline.reporting.prose import in_prose
from riesz_pipeline.reporting.scenario_view import ScenarioView
from riesz_pipeline.reporting.sections.references import Citations

_LEARNERS = {
    "mean": "the mean",
    "cells": "means within cells",
    "glm": "a generalised linear model",
    "glmnet": "the elastic net",
    "gam": "a generalised additive model",
    "hal": "the highly adaptive lasso",
    "mars": "adaptive regression splines",
    "gbm": "gradient-boosted trees",
    "forest": "a random forest",
    "splines": "penalised splines",
    "loglinear": "a log-linear model",
    # Results from earlier releases have this one.
    "index in each arm": "a single-index model in each arm",
}
# By how a fit's title begins. What follows is a level, a period or an estimand.
_MODELLED = {
    "treatment": "the treatment",
    "density ratio": "the treatment's density ratio",
    "density of the dose": "the density of the dose",
    "density at quantile": "the outcome's density",
    "censoring": "censoring",
    "entry": "delayed entry",
    "sampling": "sampling into phase two",
    "representer": "the Riesz representers",
    "competing": "competing events",
    "event": "the hazard of the event",
    "outcome": "the outcome",
    "corrected outcome": "the outcome",
}


def models(shown: ScenarioView, cite: Citations) -> Iterator[str]:
    """One sentence for all the kinds of model that used the same learners."""
    alike: dict[str, list[str]] = {}
    for modelled, libraries in _libraries(shown).items():
        alike.setdefault(_used(libraries, cite), []).append(modelled)
    for used, kinds in alike.items():
        yield f"Models for {in_prose(kinds)} used {used}."
    if any(entry["learner"] == "constant" for entry in shown.diagnostics["learners"]):
        yield "A fit with no covariates, no variation in its response, or too few units was a constant."


def _libraries(shown: ScenarioView) -> dict[str, list[list[str]]]:
    """For each kind of model, the learners of each of its fits. A constant is no choice of the study's."""
    by_fit: dict[str, list[str]] = {}
    for entry in shown.diagnostics["learners"]:
        if entry["learner"] != "constant":
            by_fit.setdefault(entry["nuisance"], []).append(_in_words(entry["learner"]))
    by_kind: dict[str, list[list[str]]] = {}
    for title, learners in by_fit.items():
        known = (words for start, words in _MODELLED.items() if title.startswith(start))
        by_kind.setdefault(next(known, re.split(" · |,", title)[0]), []).append(learners)
    return by_kind


def _in_words(learner: str) -> str:
    name, *options = learner.split(", ")
    return " ".join(
        [_LEARNERS.get(name, name), *(each.replace("log link", "with a log link") for each in options)]
    )


def _used(libraries: list[list[str]], cite: Citations) -> str:
    """A fit with few rows or events may have fewer learners than the others of its kind."""
    learners = list(
        dict.fromkeys(
            name for own in sorted(libraries, key=lambda own: len(set(own)), reverse=True) for name in own
        )
    )
    if all(len(set(own)) == 1 for own in libraries):
        return " or ".join(learners) + ", depending on the fit" * (len(learners) > 1)
    some = "some or all of " * any(set(own) != set(learners) for own in libraries)
    return f"a super learner {cite('super learner')} of {some}{in_prose(learners)}"
