"""Builds a study's estimands. A new kind is a model in `study/estimands.py` and a line here."""

from collections.abc import Callable
from typing import Any

from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.estimands import means
from riesz_pipeline.estimands.chain import chain_of
from riesz_pipeline.estimands.custom import custom
from riesz_pipeline.estimands.estimand import Estimand, Setting
from riesz_pipeline.estimands.mediation import mediation
from riesz_pipeline.estimands.quantiles import quantiles
from riesz_pipeline.estimands.support import Checker
from riesz_pipeline.notes import Note, collecting
from riesz_pipeline.study import estimands as declared

BUILDERS: dict[type, Callable[[Setting, Any], Estimand]] = {
    declared.Mean: means.mean,
    declared.Effect: means.effect,
    declared.ShiftCurve: means.shift_curve,
    declared.Mediation: mediation,
    declared.Quantile: quantiles,
    declared.Custom: custom,
}


def build(setting: Setting) -> tuple[dict[str, Estimand], list[Note]]:
    """Every estimand that is not a contrast of others, checked against the data."""
    estimands, notes, problems = {}, list[Note](), list[Problem]()
    for name, spec in setting.study.estimands.items():
        if isinstance(spec, declared.Derived):
            continue
        checker = Checker(setting.data, setting.study.missing.covariates == "impute")
        try:
            estimands[name] = BUILDERS[type(spec)](setting, spec)
            for _, fields, functional in estimands[name].functionals():
                with collecting() as found:
                    checker.check(chain_of(functional))
                where = f"{name}, shift {fields['shift']}" if "shift" in fields else name
                notes += [entry | {"where": where} for entry in found]
        except Refusal as refusal:
            problems += refusal._under(f"estimands.{name}").problems
    if problems:
        raise Refusal(*problems)
    return estimands, notes
