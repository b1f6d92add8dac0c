"""Builds a study's estimands. A new kind is a model in `study/estimands.py` and a line here."""

from collections.abc import Callable
from typing import Any

from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.estimands import means
from riesz_pipeline.estimands.arms import arms
from riesz_pipeline.estimands.contrasts import check_scale
from riesz_pipeline.estimands.custom import custom
from riesz_pipeline.estimands.dose_response import dose_response
from riesz_pipeline.estimands.estimand import Estimand, Setting
from riesz_pipeline.estimands.learned_rule import learned_rule
from riesz_pipeline.estimands.mediation import mediation
from riesz_pipeline.estimands.overlap import overlap_effect
from riesz_pipeline.estimands.projection import projection
from riesz_pipeline.estimands.quantiles import quantiles
from riesz_pipeline.estimands.structural_model import check_model
from riesz_pipeline.estimands.support import Checker
from riesz_pipeline.notes import about, collecting
from riesz_pipeline.records import Warned
from riesz_pipeline.study import estimands as declared

BUILDERS: dict[type, Callable[[Setting, Any], Estimand]] = {
    declared.Mean: means.mean,
    declared.RestrictedMean: means.restricted_mean,
    declared.Effect: means.effect,
    declared.ShiftCurve: means.shift_curve,
    declared.Mediation: mediation,
    declared.Quantile: quantiles,
    declared.Custom: custom,
    declared.OddsCurve: means.odds_curve,
    declared.DoseResponse: dose_response,
    declared.Arms: arms,
    declared.LearnedRule: learned_rule,
}


def build(setting: Setting) -> tuple[dict[str, Estimand], list[Warned]]:
    """Every estimand that is not a contrast of others, checked against the data, and the warnings."""
    estimands, notes, problems = dict[str, Estimand](), list[Warned](), list[Problem]()
    # Projections come last, since they are made of the others' functionals.
    for name, spec in sorted(setting.study.estimands.items(), key=lambda item: item[1].kind == "projection"):
        if problems and spec.kind == "projection":
            break
        try:
            with collecting() as found:
                if isinstance(spec, declared.StructuralModel):
                    check_model(setting, spec)
                elif isinstance(spec, declared.Combination):
                    check_scale(setting, spec)
                elif isinstance(spec, declared.Projection):
                    estimands[name] = projection(setting, spec, estimands)
                else:
                    builder = overlap_effect if spec.kind == "ato" else BUILDERS[type(spec)]
                    estimands[name] = builder(setting, spec)  # type: ignore[arg-type]
            notes += about(name, found)
            if name in estimands and spec.kind != "projection":
                notes += _checked(setting, name, estimands[name])
        except Refusal as refusal:
            problems += refusal._under(f"estimands.{name}").problems
    if problems:
        raise Refusal(*problems)
    return estimands, notes


def _checked(setting: Setting, name: str, estimand: Estimand) -> list[Warned]:
    if setting.study.missing.covariates == "impute":
        imputed = set(setting.data.columns)
    else:
        # A gap in an earlier outcome is ordinary: the visit took place, and it was not measured.
        imputed = {column for period in setting.timeline.periods for column in period.interim_outcome}
    checker, notes = Checker(setting.data, imputed), []
    for _, fields, functional in estimand.functionals():
        with collecting() as found:
            checker.check(functional.chain)
            checker.check_strata(functional.chain)
        points = [f"{key} {fields[key]}" for key in ("shift", "dose") if key in fields]
        notes += about(", ".join([name, *points]), found)
    return notes
