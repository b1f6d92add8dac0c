"""The keys of a study that don't go together."""

from riesz_pipeline.errors import Refusal, did_you_mean
from riesz_pipeline.study.keys import StudyKeys
from riesz_pipeline.study.references import columns_read, derived_order

# The scenario that is the study as written.
MAIN = "main"


def check_coherence(study: StudyKeys) -> None:
    """Refuses the first combination that has no meaning, or that is not offered."""
    derived_order(study)
    _check_outcome(study)
    _check_pool(study)
    _check_inference(study)
    _check_trim(study)
    _check_adjust(study)
    _check_outcome_adaptive(study)
    for spec in study.estimands.values():
        for conflict in spec.conflicts(study):
            raise Refusal(conflict)
    _check_scenarios(study)
    _check_monitoring(study)
    if study.propensity is not None and study.representers == "direct":
        raise Refusal("propensity gives known probabilities, which `representers: direct` would not use.")
    if study.repeats > 1 and study.folds == 1:
        raise Refusal("repeats needs cross-fitting, and folds is 1.")
    if study.repeats > 1 and isinstance(study.folds, str):
        raise Refusal("repeats draws new folds, and folds names a fixed column.")


def _check_scenarios(study: StudyKeys) -> None:
    names = [MAIN, *study.scenarios, *study.outcomes]
    for name in {name for name in names if names.count(name) > 1}:
        raise Refusal(
            f"scenarios: '{name}' is named twice, counting `outcomes` and the study itself, as `{MAIN}`."
        )
    if study.outcomes and study.families:
        raise Refusal("outcomes does not go with families, since a row has one adjusted p-value.")


def _check_monitoring(study: StudyKeys) -> None:
    further = [own["estimands"] for own in study.scenarios.values() if isinstance(own.get("estimands"), dict)]
    known = [*study.estimands, *(str(name) for own in further for name in own)]
    for name, alert in study.alerts.items():
        if alert.estimand and alert.estimand not in known:
            hint = did_you_mean(alert.estimand, known)
            raise Refusal(f"alerts.{name}: there is no estimand '{alert.estimand}'.{hint}")
    if study.confidence_sequence and study.effect_in == "sample":
        raise Refusal(
            "confidence_sequence does not go with `effect_in: sample`, whose target moves at each look."
        )


def _check_outcome(study: StudyKeys) -> None:
    """A study has an outcome column or follow-up times, and the latter don't go with everything."""
    columns = study.columns
    if study.follow_up is None:
        if columns.outcome is None:
            raise Refusal("columns.outcome: this is required, unless the study has follow_up.")
        return
    in_conflict: dict[str, object] = {
        "columns.outcome": columns.outcome,
        "columns.competing": columns.competing,
        "columns.mediators": columns.mediators,
        "columns.post_treatment": columns.post_treatment,
        "long": study.long,
        "horizons": study.horizons,
    }
    if study.follow_up.start:
        in_conflict["columns.observed"] = columns.observed
        for name, key in columns_read(study).items():
            if name in study.follow_up.columns().values():
                raise Refusal(f"{key} reads '{name}', which describes the follow-up and is no covariate.")
    else:
        in_conflict |= {"targeting": study.targeting != type(study.targeting)(), "pool": study.pool}
    for key, given in in_conflict.items():
        if given:
            raise Refusal(f"{key} does not go with follow_up. Leave one of them out.")
    for name, spec in study.estimands.items():
        if not spec.takes_follow_up:
            raise Refusal(f"estimands.{name}: kind {spec.kind} does not go with follow_up.")


def _check_pool(study: StudyKeys) -> None:
    """Only propensities and censoring models that every period would fit alike can be pooled."""
    if not study.pool:
        return
    by_period = study.learners.periods.values()
    in_conflict = {
        "`representers: direct`": study.representers == "direct",
        "propensity": "treatment" in study.pool and study.propensity is not None,
        "a representer under learners.periods": any(libraries.representer for libraries in by_period),
        "columns.mediators": study.columns.mediators,
        "columns.post_treatment": study.columns.post_treatment,
    }
    for key, given in in_conflict.items():
        if given:
            raise Refusal(f"pool does not go with {key}. Leave one of them out.")


def _check_inference(study: StudyKeys) -> None:
    family_of: dict[str, str] = {}
    for family, names in study.families.items():
        for name in names:
            if name not in study.estimands:
                hint = did_you_mean(name, study.estimands)
                raise Refusal(f"families.{family}: there is no estimand '{name}'.{hint}")
            if family_of.setdefault(name, family) != family:
                raise Refusal(
                    f"families.{family}: '{name}' is in {family_of[name]} too, and can be in one only."
                )
    if study.randomisation and study.columns.strata:
        raise Refusal("randomisation does not go with columns.strata, which is for a survey's strata.")
    if study.effect_in == "sample" and study.two_phase:
        raise Refusal(
            "`effect_in: sample` does not go with two_phase, where most units' covariates are unknown."
        )


def _check_adjust(study: StudyKeys) -> None:
    """Riesz regression and pooled fits have no separate treatment and censoring models."""
    in_conflict = {"`representers: direct`": study.representers == "direct", "pool": study.pool}
    for key, given in in_conflict.items() if study.adjust else ():
        if given:
            raise Refusal(f"adjust does not go with {key}. Leave one of them out.")


def _check_outcome_adaptive(study: StudyKeys) -> None:
    """The screen needs an outcome that is a value, and a propensity to fit."""
    keys = ("follow_up", "two_phase", "trim", "pool", "propensity", "randomisation")
    for key in keys if study.representers == "outcome_adaptive" else ():
        if getattr(study, key):
            raise Refusal(f"`representers: outcome_adaptive` does not go with {key}. Leave one of them out.")


def _check_trim(study: StudyKeys) -> None:
    if study.trim is None:
        return
    if not study.trim[0] < study.trim[1]:
        raise Refusal("trim: give the lowest propensity to keep, and then a higher one.")
    if study.estimators == ("unadjusted",):
        raise Refusal("trim needs a propensity, so list another estimator beside unadjusted.")
    if study.two_phase:
        raise Refusal("trim does not go with two_phase, where most units' propensities are unknown.")
