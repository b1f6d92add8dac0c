"""Writes a first study file from a data file's columns."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from riesz_pipeline.data import readers
from riesz_pipeline.data.cells import Converter
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.footer import without_footer
from riesz_pipeline.data.grouping import grouped
from riesz_pipeline.data.roles import Roles
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.study.reading import Read

_TREATMENT = re.compile(r"treat|trt|^arm$|expos|drug|interv|^a$", re.IGNORECASE)
_OUTCOME = re.compile(r"outcome|^y$|death|died|event|respon|relapse", re.IGNORECASE)
_ID = re.compile(r"(^|_)id$", re.IGNORECASE)


def _quoted(value: object) -> str:
    text = str(value)
    if re.fullmatch(r"[A-Za-z_][\w./-]*", text) and text.lower() not in ("true", "false", "null"):
        return text
    return json.dumps(value, ensure_ascii=False)


def _read(path: Path) -> tuple[Dataset, dict[str, str]]:
    """The usable columns, and why each of the others is not."""
    source = readers.read(path, None, Read())
    # A doubtful last row should not keep anyone from starting. `riesz check` raises it.
    with suppress(Refusal):
        source = without_footer(source, None)
    arms = set(filter(_TREATMENT.search, source.columns))
    converter = Converter(source, Read(), Roles(arms=arms))
    columns, kinds, faults = converter.convert_all()
    if len(columns) < 2:
        text = f"'{path.name}' needs at least two usable columns, for a treatment and an outcome."
        raise Refusal(text, *grouped(faults))
    unusable = {fault.column: fault.problem.text for fault in faults}
    for name, values in columns.items():
        counting = len(values) > 20 and (np.diff(values) == 1).all()
        if _ID.search(name) or counting or len(kinds[name].labels) > max(50, source.size // 2):
            unusable[name] = "looks like an id"
    return Dataset(columns, kinds, source.size), unusable


def _about(data: Dataset, name: str) -> str:
    levels = data.levels(name)
    if levels is None:
        about = f"{np.nanmin(data[name]):g} to {np.nanmax(data[name]):g}"
    else:
        about = f"levels {listed(map(data.kind(name).level, levels), 5)}"
    gaps = int(np.isnan(data[name]).sum())
    return " ".join(about.split()) + f"; {gaps:,} missing" * (gaps > 0)


def _guess_treatment(data: Dataset, usable: list[str]) -> str:
    complete = [name for name in usable if not data.has_gaps(name)] or usable
    binary = [name for name in complete if len(data.levels(name) or ()) == 2] or complete
    named = list(filter(_TREATMENT.search, complete))
    not_outcomes = [name for name in binary if not _OUTCOME.search(name)]
    return (named or not_outcomes or binary)[0]


def _guess_outcome(data: Dataset, usable: list[str], treatment: str) -> str:
    others = [name for name in usable if name != treatment]
    numeric = [name for name in others if data.kind(name).letters or not data.kind(name).text]
    candidates = numeric or [name for name in data.columns if name != treatment]
    return next(filter(_OUTCOME.search, candidates), candidates[-1])


def _effect(data: Dataset, treatment: str) -> str:
    kind = data.kind(treatment)
    codes = data.levels(treatment) or ()
    if len(codes) < 2:
        return "{kind: shift_curve, shifts: [-1, 0, 1]}"
    treated, control = kind.level(codes[-1]), kind.level(codes[0])
    # Where 1 is yes and 2 is no, the higher code is not the treated one.
    if kind.value_labels and {kind.answer(0), kind.answer(1)} == set(codes):
        treated, control = kind.level(kind.answer(1)), kind.level(kind.answer(0))
    return f"{{kind: ate, treated: {_quoted(treated)}, control: {_quoted(control)}}}"


def starter_study(path: Path, folder: Path) -> str:
    """The text of a study file for the data at `path`. `folder` is where the study file will be."""
    data, unusable = _read(path)
    usable = [name for name in data.columns if name not in unusable] or list(data.columns)
    treatment = _guess_treatment(data, usable)
    outcome = _guess_outcome(data, usable, treatment)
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
    for name in usable:
        if name not in (treatment, outcome):
            lines.append(f"    {'# ' * data.has_gaps(name)}{_quoted(name)},  # {_about(data, name)}")
    lines += [f"    # {_quoted(name)}: {' '.join(why.split())}" for name, why in unusable.items()]
    return "\n".join([*lines, "  ]", _REST.format(effect=_effect(data, treatment))])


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
