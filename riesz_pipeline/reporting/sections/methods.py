"""The methods paragraph, written from the study that ran and from what its fits reported."""

from collections.abc import Iterator

from riesz_pipeline.records import is_function
from riesz_pipeline.reporting.blocks import Block, Heading, Items, Paragraph
from riesz_pipeline.reporting.confounding import confounded
from riesz_pipeline.reporting.prose import in_prose
from riesz_pipeline.reporting.rounding import limits
from riesz_pipeline.reporting.scenario_view import ScenarioView
from riesz_pipeline.reporting.sections.answer import adjustment
from riesz_pipeline.reporting.sections.models import models
from riesz_pipeline.reporting.sections.protocol import protocol
from riesz_pipeline.reporting.sections.references import Citations

_INTERVALS = {
    "wald": "Wald's",
    "log": "Wald's on the log scale for ratios",
    "wilson": "Wilson's for risks with few events",
    "newcombe": "Newcombe's for differences with few events",
    "fieller": "Fieller's for quotients that the log scale does not suit",
}
_MISSING = {
    "drop": "Units without {} were excluded.",
    "impute": "Gaps in {} were filled within each training fold, with an indicator of each gap.",
    "censor": "Units without {} were treated as censored.",
    "unsample": "Units without {} counted as not sampled for phase two.",
}


def methods(shown: ScenarioView) -> Iterator[Block]:
    """The paragraph, the protocol table and the references."""
    cite = Citations()
    parts = (_estimators, _fits, _weights, _design, _intervals, _bounds)
    sentences = [sentence for part in parts for sentence in part(shown, cite)]
    version = shown.results.provenance["versions"]["riesz-pipeline"]
    sentences.append(f"The analysis ran in riesz-pipeline {version}, with the seed {shown.study['seed']}.")
    yield Heading("Methods")
    yield Paragraph(" ".join(sentences))
    if shown.columns("treatment"):
        yield protocol(shown)._replace(note=f"The components are those of {cite('target trial')}.")
    yield Heading("References", 3)
    yield Items(cite.listed(), numbered=True)


def _estimators(shown: ScenarioView, cite: Citations) -> Iterator[str]:
    names = {
        "tmle": lambda: f"targeted minimum loss-based estimation (TMLE) {cite('tmle')}",
        "one_step": lambda: "the one-step estimator",
        "sdr_tmle": lambda: f"sequentially doubly robust TMLE {cite('sequential')}",
        "sdr_one_step": lambda: f"the sequentially doubly robust one-step estimator {cite('sdr')}",
        "unadjusted": lambda: "an unadjusted comparison",
    }
    effect = f"the effect of {shown.wording.treatment} on {shown.wording.outcome}"
    what = "the declared estimands" if shown.declares_stages else effect
    by = in_prose(names[name]() for name in shown.estimators)
    yield f"We estimated {what} by {by}, in the framework of Riesz representers {cite('riesz')}."
    yield adjustment(shown)
    if "history" in shown.study:
        yield f"Each model saw the baseline and at most {shown.study['history']} earlier periods."


def _fits(shown: ScenarioView, cite: Citations) -> Iterator[str]:
    if not shown.adjusts:
        return
    yield from models(shown, cite)
    folds, repeats = shown.study["folds"], shown.study["repeats"]
    if folds == 1 or shown.inferred.get("folds") == 1:
        yield "The models were fitted to all units, without cross-fitting."
    else:
        over = f"{folds} folds" if isinstance(folds, int) else f"the folds in {shown.wording.column(folds)}"
        again = f", and the estimates averaged over {repeats} splits" * (repeats > 1)
        yield f"The models were cross-fitted over {over} {cite('cross-fitting')}{again}."
    if shown.study.get("pool"):
        yield f"One model served all periods for {in_prose(shown.study['pool'])}."


def _weights(shown: ScenarioView, cite: Citations) -> Iterator[str]:
    study = shown.study
    designed = shown.inferred.get("propensity")
    if designed == "by stratum":
        yield "The strata allocated in different ratios, so each estimate was standardised over those ratios."
    elif designed:
        yield "Each arm's share of the trial was used as its probability, in place of a fitted one."
    elif shown.adjusts and "propensity" in study:
        is_also_fitted = any(fit["nuisance"].startswith("treatment") for fit in shown.diagnostics["learners"])
        yield (
            "Treatment probabilities that the study gives were used where they apply."
            if is_also_fitted or study["representers"] == "direct" or shown.declares_stages
            else "Treatment probabilities that the study gives were used in place of fitted ones."
        )
    if shown.adjusts and study["representers"] == "direct":
        yield "The weights were learned directly, by Riesz regression."
    if shown.adjusts and study["representers"] == "outcome_adaptive":
        yield (
            "The propensities were fitted on the covariates that predicted the outcome, and the intervals "
            "were widened to the variance under propensities on them all."
        )
    if trim := study.get("trim"):
        yield f"Only units with a fitted propensity from {trim[0]:g} to {trim[1]:g} were kept."
    if shown.adjusts and any(warning["code"] == "capped_weights" for warning in shown.results.warnings):
        limit = study["max_weight"]
        yield "The largest weights were capped" + (
            f" at {limit:g}." if limit != "auto" else ", at a limit set by the sample's size."
        )
    if _anyone_is_censored(shown):
        yield "Censoring was allowed for by inverse probability weights."
    for action, sentence in _MISSING.items():
        if columns := dict.fromkeys(shown.with_gaps(action)):
            yield sentence.format(in_prose(columns, 12).replace(" and ", " or ", action != "impute"))


def _anyone_is_censored(shown: ScenarioView) -> bool:
    """Whether anyone is censored before the last horizon."""
    data, last = shown.data, max(row.get("period", 0) for row in shown.rows)
    points = shown.inferred.get("censoring", [])
    by_period = any(point["period"] <= last or not last for point in points)
    return by_period or bool(data.get("by_last_horizon", data).get("censored"))


def _design(shown: ScenarioView, cite: Citations) -> Iterator[str]:
    study = shown.study
    for role, sentence in (
        ("weights", "Units were weighted by {}."),
        ("cluster", "Variances allow for clustering by {}."),
        ("strata", "Variances allow for sampling within strata of {}."),
    ):
        yield from map(sentence.format, shown.columns(role))
    if "randomisation" in study:
        strata = in_prose(map(shown.wording.column, study["randomisation"]["strata"]))
        within = f", within strata of {strata}" * bool(strata)
        yield f"Variances allow for the randomisation in blocks{within}."
    if phases := study.get("two_phase"):
        how = "known" if "probability" in phases else "estimated"
        works = f"{cite('riesz')} {cite('two-phase')}"
        yield f"Two-phase sampling was allowed for with {how} sampling probabilities {works}."
    if "imputation" in study["columns"]:
        yield f"Estimates from the imputed data sets were pooled by Rubin's rules {cite('imputation')}."


def _intervals(shown: ScenarioView, cite: Citations) -> Iterator[str]:
    rows = shown.results.estimates
    kinds = [words for kind, words in _INTERVALS.items() if any(row.get("interval") == kind for row in rows)]
    yield "Standard errors come from the influence function."
    yield f"The {shown.level} confidence intervals are {in_prose(kinds) or 'two-sided'}."
    of_functions = (row for row in rows if is_function(shown.estimands[row["estimand"]]))
    if any(row.get("interval") in ("log", "wilson", "newcombe") for row in of_functions):
        yield "A monotone function of one estimate takes its limits from that estimate's."
    if any(None in limits(row, "ci").values() and "interval" in row for row in rows):
        yield "An interval is unbounded where the data rule out no value on that side."
    if any("df" in row for row in rows):
        which = "The intervals" if all("df" in row for row in rows) else "Some intervals"
        if "cluster" in shown.study["columns"]:
            source = cite("few clusters")
            yield f"{which} use Student's t, with a correction for few clusters adapted from {source}."
        else:
            yield f"{which} use Student's t, since their variances are estimated from limited data."
    if any("interval_std_error" in row and "df" not in row for row in rows):
        yield "Some intervals were widened for poor overlap, or for the noise of the fits."
    if shown.study.get("effect_in") == "sample":
        yield "The intervals are for the effect in this sample, and not in its population."
    if any("band_lower" in row for row in rows):
        yield "Curves also have simultaneous bands."
    if any("family" in row for row in rows):
        yield "Each declared family's comparisons also have simultaneous intervals and adjusted p-values."


def _bounds(shown: ScenarioView, cite: Citations) -> Iterator[str]:
    is_bounded = any("robustness_value" in row or "bound_lower" in row for row in shown.results.estimates)
    if is_bounded and (parts := confounded(shown.results)):
        yield (
            f"Unmeasured confounding of {in_prose(parts)} was assessed by omitted-variable bias bounds, "
            f"after {cite('bounds')}."
        )
