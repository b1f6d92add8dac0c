"""Writes a first study file from a data file's columns."""

import json
import os
import re
from pathlib import Path

import numpy as np

from riesz_pipeline.data import readers
from riesz_pipeline.data.cells import Converter
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.study.reading import Read

_TREATMENT = re.compile(r"treat|trt|^arm$|expos|drug|interv|^a$", re.IGNORECASE)
_OUTCOME = re.compile(r"outcome|^y$|death|died|event|respon|relapse", re.IGNORECASE)
_ID = re.compile(r"(^|_)id$", re.IGNORECASE)


def _quoted(value: object) -> str:
    plain = re.fullmatch(r"[A-Za-z_][\w./-]*", str(value)) and str(value).lower() not in (
        "true",
        "false",
        "null",
    )
    return str(value) if plain else json.dumps(value, ensure_ascii=False)


def _read(path: Path) -> tuple[Dataset, dict[str, str]]:
    """The usable columns, and why each of the others is not."""
    source = readers.read(path, None, Read())
    converter, columns, kinds, unusable = Converter(source, Read(), (), ()), {}, {}, {}
    for name in source.columns:
        try:
            columns[name], kinds[name] = converter.convert(name)
        except Refusal as refusal:
            unusable[name] = refusal.problems[0].text
    if len(columns) < 2:
        raise Refusal(
            f"'{path.name}' needs at least two usable columns, for a treatment and an outcome.",
            *unusable.values(),
        )
    data = Dataset(columns, kinds, len(next(iter(columns.values()))))
    for name, values in columns.items():
        counting = len(values) > 20 and (np.diff(values) == 1).all()
        if _ID.search(name) or counting or len(kinds[name].labels) > max(50, data.size // 2):
            unusable[name] = "looks like an id"
    return data, unusable


def _about(data: Dataset, name: str) -> str:
    levels, gaps = data.levels(name), int(np.isnan(data[name]).sum())
    about = (
        f"levels {listed(map(data.kind(name).level, levels), 5)}"
        if levels is not None
        else f"{np.nanmin(data[name]):g} to {np.nanmax(data[name]):g}"
    )
    return " ".join(about.split()) + f"; {gaps:,} missing" * (gaps > 0)


def starter_study(path: Path, folder: Path) -> str:
    """`folder` is where the study file will be."""
    data, unusable = _read(path)
    usable = [name for name in data.columns if name not in unusable] or list(data.columns)
    complete = [name for name in usable if not data.has_gaps(name)] or usable
    binary = [name for name in complete if len(data.levels(name) or ()) == 2] or complete
    treatment = next(
        (name for name in complete if _TREATMENT.search(name)),
        next((n for n in binary if not _OUTCOME.search(n)), binary[0]),
    )
    numeric = [name for name in usable if name != treatment and not data.kind(name).text] or [
        n for n in data.columns if n != treatment
    ]
    outcome = next((name for name in numeric if _OUTCOME.search(name)), numeric[-1])
    lines = [
        "# The roles below are guesses from the columns' names and values. "
        "Correct them, then run `riesz check`.",
        f"data: {_quoted(Path(os.path.relpath(path, folder)).as_posix())}",
        "columns:",
        f"  treatment: {_quoted(treatment)}  # {_about(data, treatment)}",
        f"  outcome: {_quoted(outcome)}  # {_about(data, outcome)}",
        "  # Keep only what was measured before treatment.",
        "  baseline: [",
    ]
    for name in (name for name in usable if name not in (treatment, outcome)):
        lines.append(f"    {'# ' * data.has_gaps(name)}{_quoted(name)},  # {_about(data, name)}")
    lines += [f"    # {_quoted(name)}: {' '.join(why.split())}" for name, why in unusable.items()]
    levels = [_quoted(data.kind(treatment).level(code)) for code in data.levels(treatment) or ()]
    effect = (
        f"{{kind: ate, treated: {levels[-1]}, control: {levels[0]}}}"
        if len(levels) > 1
        else "{kind: shift_curve, shifts: [-1, 0, 1]}"
    )
    return "\n".join([*lines, "  ]", _REST.format(effect=effect)])


_REST = """\
  # categorical: []   # numeric codes to treat as levels
  # observed: NAME    # 1 where the outcome was observed
  # weights: NAME
  # cluster: NAME
estimands:
  effect: {effect}
# missing: {{outcome: censor, covariates: impute}}   # missing values are refused by default
estimators: [tmle]
folds: 5
seed: 1
"""
