"""Builds a study's estimands. A new kind is a model in `study/estimands.py` and a line here."""

from collections.abc import Callable
from typing import Any

from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.estimands import means
from riesz_pipeline.estimands.contrasts import check_scale
from riesz_pipeline.estimands.custom import custom
from riesz_pipeline.estimands.estimand import Estimand, Setting
from riesz_pipeline.estimands.mediation import mediation
from riesz_pipeline.estimands.quantiles import quantiles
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
}


def build(setting: Setting) -> tuple[dict[str, Estimand], list[Warned]]:
    """Every estimand that is not a contrast of others, checked against the data, and the warnings."""
    estimands, notes, problems = {}, list[Warned](), list[Problem]()
    for name, spec in setting.study.estimands.items():
        try:
            with collecting() as found:
                if isinstance(spec, declared.Combination):
                    check_scale(setting, spec)
                else:
                    estimands[name] = BUILDERS[type(spec)](setting, spec)
            notes += about(name, found)
            if name in estimands:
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
        notes += about(f"{name}, shift {fields['shift']}" if "shift" in fields else name, found)
    return notes
