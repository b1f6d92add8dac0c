"""The methods paragraph, written from the study that ran and from what its fits reported."""

import re
from collections.abc import Iterator

from riesz_pipeline.reporting.blocks import Block, Heading, Items, Paragraph
from riesz_pipeline.reporting.presented import Presented, in_prose
from riesz_pipeline.reporting.sections.answer import adjustment
from riesz_pipeline.reporting.sections.protocol import protocol
from riesz_pipeline.reporting.sections.references import Citations

_LEARNERS = {
    "mean": "the mean",
    "constant": "a constant",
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
    "index in each arm": "a single-index model in each arm",
}
_INTERVALS = {
    "wald": "Wald's",
    "log": "Wald's on the log scale for ratios",
    "wilson": "Wilson's for risks with few events",
    "newcombe": "Newcombe's for differences with few events",
    "fieller": "Fieller's for ratios that are poorly determined",
}
_MISSING = {
    "drop": "Units without {} were excluded.",
    "impute": "Gaps in {} were filled within each training fold, with an indicator of each gap.",
    "censor": "Units without {} were treated as censored.",
    "unsample": "Units without {} counted as not sampled for phase two.",
}


def methods(shown: Presented) -> Iterator[Block]:
    """The paragraph, the protocol table and the references."""
    cite = Citations()
    parts = (_estimators, _fits, _weights, _design, _intervals)
    sentences = [sentence for part in parts for sentence in part(shown, cite)]
    version = shown.results.provenance["versions"]["riesz-pipeline"]
    sentences.append(f"The analysis ran in riesz-pipeline {version}, with the seed {shown.study['seed']}.")
    yield Heading("Methods")
    yield Paragraph(" ".join(sentences))
    if shown.columns("treatment"):
        yield protocol(shown)._replace(note=f"The components are those of {cite('target trial')}.")
    yield Heading("References", 3)
    yield Items(cite.listed(), numbered=True)


def _estimators(shown: Presented, cite: Citations) -> Iterator[str]:
    names = {
        "tmle": lambda: f"targeted minimum loss-based estimation (TMLE) {cite('tmle')}",
        "one_step": lambda: "the one-step estimator",
        "sdr_tmle": lambda: f"sequentially doubly robust TMLE {cite('sequential')}",
        "sdr_one_step": lambda: f"the sequentially doubly robust one-step estimator {cite('sdr')}",
        "unadjusted": lambda: "an unadjusted comparison",
    }
    wording, is_custom = shown.wording, any(e["kind"] == "custom" for e in shown.results.estimands.values())
    what = (
        "the declared estimands" if is_custom else f"the effect of {wording.treatment} on {wording.outcome}"
    )
    by = in_prose(names[name]() for name in shown.estimators)
    yield f"We estimated {what} by {by}, in the framework of Riesz representers {cite('riesz')}."
    yield adjustment(shown)
    if "history" in shown.study:
        yield f"Each model saw the baseline and at most {shown.study['history']} earlier periods."


def _fits(shown: Presented, cite: Citations) -> Iterator[str]:
    if not shown.adjusts:
        return
    by_fit: dict[str, list[str]] = {}
    for entry in shown.diagnostics["learners"]:
        by_fit.setdefault(entry["nuisance"], []).append(_LEARNERS.get(entry["learner"], entry["learner"]))
    # Fits with the same learners are told of together, by the first words of their titles.
    roles: dict[tuple[str, ...], dict[str, None]] = {}
    for title, learners in by_fit.items():
        role = re.split(" · |,| given | = ", title)[0]
        roles.setdefault(tuple(dict.fromkeys(learners)), {})[role] = None
    for library, fits in list(roles.items())[:6]:
        stack = f"a super learner {cite('super learner')} of " if len(library) > 1 else ""
        yield f"Models for {in_prose(fits, 6)} used {stack}{in_prose(library)}."
    if len(roles) > 6:
        yield "The technical details list the learners of the other models."
    folds, repeats = shown.study["folds"], shown.study["repeats"]
    if folds == 1:
        yield "The models were fitted to all units, without cross-fitting."
    else:
        over = f"{folds} folds" if isinstance(folds, int) else f"the folds in {shown.wording.column(folds)}"
        again = f", and the estimates averaged over {repeats} splits" * (repeats > 1)
        yield f"The models were cross-fitted over {over} {cite('cross-fitting')}{again}."
    if shown.study.get("pool"):
        yield f"One model served all periods for {in_prose(shown.study['pool'])}."


def _weights(shown: Presented, cite: Citations) -> Iterator[str]:
    study = shown.study
    if shown.adjusts and "propensity" in study:
        yield "Treatment probabilities that were known by design were used in place of fitted ones."
    if shown.adjusts and study["representers"] == "direct":
        yield "The weights were learned directly, by Riesz regression."
    if trim := study.get("trim"):
        yield f"Only units with a fitted propensity from {trim[0]:g} to {trim[1]:g} were kept."
    if shown.adjusts and any(warning["code"] == "capped_weights" for warning in shown.results.warnings):
        limit = study["max_weight"]
        yield "The largest weights were capped" + (
            f" at {limit:g}." if limit != "auto" else ", at a limit set by the sample's size."
        )
    if shown.diagnostics.get("inferred", {}).get("censoring") or shown.diagnostics["data"].get("censored"):
        yield "Censoring was allowed for by inverse probability weights."
    for action, sentence in _MISSING.items():
        handled = shown.diagnostics["data"]["missing"]["handled"]
        if columns := [
            shown.wording.column(entry["column"]) for entry in handled if entry["action"] == action
        ]:
            yield sentence.format(
                in_prose(dict.fromkeys(columns), 12).replace(" and ", " or ", action != "impute")
            )


def _design(shown: Presented, cite: Citations) -> Iterator[str]:
    study = shown.study
    for role, sentence in (
        ("weights", "Units were weighted by {}."),
        ("cluster", "Variances allow for clustering by {}."),
        ("strata", "Variances allow for sampling within strata of {}."),
    ):
        yield from map(sentence.format, shown.columns(role))
    if "randomisation" in study:
        yield "Variances allow for the randomisation in blocks."
    if phases := study.get("two_phase"):
        how = "known" if "probability" in phases else "estimated"
        works = f"{cite('riesz')} {cite('two-phase')}"
        yield f"Two-phase sampling was allowed for with {how} sampling probabilities {works}."
    if "imputation" in study["columns"]:
        yield f"Estimates from the imputed data sets were pooled by Rubin's rules {cite('imputation')}."


def _intervals(shown: Presented, cite: Citations) -> Iterator[str]:
    rows = shown.results.estimates
    kinds = [words for kind, words in _INTERVALS.items() if any(row.get("interval") == kind for row in rows)]
    yield "Standard errors come from the influence function."
    yield f"The {shown.level} confidence intervals are {in_prose(kinds) or 'two-sided'}."
    if any("df" in row for row in rows) and "cluster" in shown.study["columns"]:
        yield f"They use Student's t, with a correction for few clusters adapted from {cite('few clusters')}."
    elif any("df" in row for row in rows):
        yield "They use Student's t."
    if any("interval_std_error" in row and "df" not in row for row in rows):
        yield "Some were widened for poor overlap."
    if shown.study.get("effect_in") == "sample":
        yield "They are for the effect in this sample, and not in its population."
    if any("band_lower" in row for row in rows):
        yield "Curves also have simultaneous bands."
    if shown.study.get("families"):
        yield "Within each declared family, intervals are also simultaneous and p-values adjusted."
    if any("robustness_value" in row or "bound_lower" in row for row in rows):
        yield f"Unmeasured confounding was assessed by omitted-variable bias bounds, after {cite('bounds')}."
