"""Builds a study's estimands, each after those that it is made of, and checks them against the data."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.estimands.estimand import Estimand, EstimandKind
from riesz_pipeline.estimands.rows import Row
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.support import Checker
from riesz_pipeline.notes import about, collecting
from riesz_pipeline.records import Warned
from riesz_pipeline.study.references import derived_order


def build(setting: Setting) -> tuple[dict[str, Estimand], list[Warned]]:
    """Every estimand, and the warnings about them."""
    estimands, notes, problems = dict[str, Estimand](), list[Warned](), list[Problem]()
    specs = setting.study.estimands
    for name in [*(name for name in specs if specs[name].parts is None), *derived_order(setting.study)]:
        spec = specs[name]
        assert isinstance(spec, EstimandKind)
        # A part that was refused has said why.
        if not estimands.keys() >= set(spec.parts or ()):
            continue
        try:
            with collecting() as found:
                estimand = spec.build(setting, estimands)
            notes += about(name, found) + ([] if spec.parts else _checked(setting, name, estimand))
            estimands[name] = replace(estimand, trends=list(_trends(estimand)))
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
        points = [f"{axis.name} {fields[axis.name]}" for axis in estimand.axes if axis.name in fields]
        notes += about(", ".join([name, *points]), found)
    return notes


def _trends(estimand: Estimand) -> Iterator[Row]:
    """The least-squares slope of each curve, Σ (δ − δ̄) ψ(δ) / Σ (δ − δ̄)²."""
    for axis in (axis.name for axis in estimand.axes if axis.has_trend):
        curves: dict[tuple[tuple[str, str | float], ...], list[Row]] = {}
        for row in (row for row in estimand.rows if "term" not in row.fields):
            curves.setdefault(tuple(item for item in row.fields.items() if item[0] != axis), []).append(row)
        for others, points in ((others, points) for others, points in curves.items() if len(points) > 1):
            at = np.array([point.fields[axis] for point in points], float)
            slope = partial(_combination, (at - at.mean()) / (at.var() * len(at)))
            parts = {f"point {k}": point for k, point in enumerate(points)}
            yield Row(
                dict(others) | {"term": "trend"},
                slope,
                parts,
                "slope",
                points[0].dimension,
                f"Slope per unit of {axis}",
            )


def _combination(coefficients: Array, values: Array) -> tuple[float, Array]:
    return float(coefficients @ values), coefficients
