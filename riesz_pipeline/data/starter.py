"""Writes a first study file from a data file's columns."""

import json
import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.data import readers
from riesz_pipeline.data.cells import Converter
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.footer import without_footer
from riesz_pipeline.data.grouping import grouped
from riesz_pipeline.data.roles import Roles
from riesz_pipeline.data.source import absent, find_columns, looks_like_id
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.study.reading import Read

_TREATMENT = re.compile(r"treat|trt|^arm$|expos|drug|interv|^a$", re.IGNORECASE)
_OUTCOME = re.compile(r"outcome|^y$|death|died|event|respon|relapse", re.IGNORECASE)
_CENSORED = re.compile(r"cens|alive|lost|withdr|ongoing|^no( event)?$|^none$|^0$|^false$|^n$", re.IGNORECASE)
_DATE = re.compile(r"(^|[\W_])(date|dob|dt|datetime|timestamp)($|[\W_])", re.IGNORECASE)
_GAPS = "Columns with gaps are commented out. To adjust for one, put it back and set `missing` below."
AFTER_TREATMENT = (
    "The data can't show which columns were measured after treatment. Take those out of `baseline`: "
    "adjusting for them biases the estimate."
)


def _quoted(value: object) -> str:
    text = str(value)
    if re.fullmatch(r"[A-Za-z_][\w./-]*", text) and text.lower() not in ("true", "false", "null"):
        return text
    return json.dumps(value, ensure_ascii=False)


def _read(path: Path, named: dict[str, str]) -> tuple[Dataset, dict[str, str]]:
    """The columns that can be read, and why some are no covariates. `named` gets the file's spellings."""
    source = readers.read(path, None, Read())
    # A doubtful last row should not keep anyone from starting. `riesz check` raises it.
    with suppress(Refusal):
        source = without_footer(source, None)
    found = find_columns(source.headers, list(named.values()), Read())
    arms = {
        source.headers[found[name]].strip()
        for role, name in named.items()
        if role == "treatment" and name in found
    }
    arms = arms or set(filter(_TREATMENT.search, source.columns))
    converter = Converter(source, Read(), Roles(arms=arms))
    columns, kinds, faults = converter.convert_all()
    data = Dataset(columns, kinds, source.size)
    if _has_no_header(source.headers, data):
        raise Refusal(
            f"'{path.name}' seems to have no header: its first row looks like the others. Add a first "
            "line that names the columns."
        )
    if lacking := {name: f"--{role}" for role, name in named.items() if name not in found}:
        raise Refusal(*absent(lacking, source.headers))
    named |= {role: source.headers[found[name]].strip() for role, name in named.items()}
    if faulty := [fault for fault in faults if fault.column in named.values()]:
        raise Refusal(*grouped(faulty))
    if len(columns) < 2:
        text = f"'{path.name}' needs at least two usable columns, for a treatment and an outcome."
        raise Refusal(text, *grouped(faults))
    unusable = {name: why for name in columns if (why := _why_no_covariate(data, name))}
    return data, unusable | {fault.column: fault.problem.text for fault in faults}


def _has_no_header(headers: Sequence[str], data: Dataset) -> bool:
    """Whether most headers could be cells of their own columns."""

    def fits(header: str) -> bool:
        code = data.kind(header).code(header)
        if code is None or header not in data.columns or data.kind(header).labels:
            # A header that repeats has no column, but names are seldom numbers that repeat.
            return code is not None
        known = data[header][~np.isnan(data[header])]
        return bool(len(known) and known.min() - np.ptp(known) <= code <= known.max() + np.ptp(known))

    headers = [header.strip() for header in headers]
    is_numbering = headers in ([str(k + first) for k in range(len(headers))] for first in (0, 1))
    return not is_numbering and 2 * sum(map(fits, headers)) > len(headers)


def _why_no_covariate(data: Dataset, name: str) -> str:
    kind, known = data.kind(name), data[name][~np.isnan(data[name])]
    if not len(known) or known.min() == known.max():
        return "is constant" if len(known) else "is empty"
    is_whole = bool((known == known.round()).all())
    if (
        kind.dates
        or (_DATE.search(name) and data.levels(name) is None)
        or (is_whole and _are_compact_dates(known))
    ):
        return "is a date"
    # Whole numbers that never repeat, though they are packed so closely that a measurement would.
    is_serial = (
        is_whole
        and len(known) > 20
        and np.ptp(known) < 3 * len(known)
        and len(np.unique(known)) == len(known)
    )
    return "looks like an id" * (
        looks_like_id(name) or is_serial or len(kind.labels) > max(50, data.size // 2)
    )


def _are_compact_dates(values: Array) -> bool:
    """Such as 20240131."""
    year, month, day = values // 10_000, values // 100 % 100, values % 100
    return bool(
        ((year >= 1900) & (year <= 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all()
    )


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


def _follow_up(data: Dataset, time: str, status: str) -> list[str]:
    """Of the statuses that are not censoring, the commonest is taken for the event."""
    kind, codes = data.kind(status), data.levels(status) or ()
    if len(codes) < 2:
        raise Refusal(
            f"--status: '{status}' must have a few levels, one for the event and one for censoring."
        )
    names = {code: dict(kind.value_labels).get(code, str(kind.level(code))) for code in codes}
    censored = [code for code in codes if _CENSORED.search(names[code])]
    censored = censored if 0 < len(censored) < len(codes) else [codes[0]]
    # ADaM's CNSR, and columns that are called like it, are 0 for an event.
    if re.search("cnsr|censor", status, re.IGNORECASE) and censored == [0] and not kind.text:
        censored = list(codes[1:])
    event = max(
        (code for code in codes if code not in censored), key=lambda code: np.sum(data[status] == code)
    )
    return [
        "follow_up:",
        f"  time: {_quoted(time)}  # {_about(data, time)}",
        f"  status: {_quoted(status)}  # {_about(data, status)}",
        "  # Check these two. Any other status counts as a competing event.",
        f"  event: {_quoted(kind.level(event))}",
        f"  censored: [{', '.join(_quoted(kind.level(code)) for code in censored)}]",
    ]


def _checked(given: Mapping[str, str | None]) -> dict[str, str]:
    named = {role: name for role, name in given.items() if name is not None}
    if ("time" in named) != ("status" in named):
        raise Refusal("--time and --status go together.")
    if "time" in named and "outcome" in named:
        raise Refusal("--time and --status are the outcome, so they don't go with --outcome.")
    if len(set(named.values())) < len(named):
        raise Refusal("the options name one column twice.")
    return named


def starter_study(path: Path, folder: Path, given: Mapping[str, str | None]) -> str:
    """The text of a study file in `folder` for the data at `path`. `given` has some roles' columns."""
    named = _checked(given)
    data, unusable = _read(path, named)
    free = [name for name in data.columns if name not in named.values()]
    usable = [name for name in free if name not in unusable]
    if len(free) < ("treatment" not in named) + ("outcome" not in named and "time" not in named):
        raise Refusal(f"'{path.name}' has no column left for the treatment or the outcome.")
    treatment = named.get("treatment") or _guess_treatment(data, usable or free)
    roles = {"treatment": treatment}
    if "time" not in named:
        roles["outcome"] = named.get("outcome") or _guess_outcome(data, usable, treatment)
    taken = {*roles.values(), *named.values()}
    lines = [
        "# Roles that you did not name are guesses from the columns' names and values. "
        "Correct them, then run `riesz check`.",
        f"data: {_quoted(Path(os.path.relpath(path, folder)).as_posix())}",
        "columns:",
        *(f"  {role}: {_quoted(name)}  # {_about(data, name)}" for role, name in roles.items()),
        *(f"  # {line}" for line in textwrap.wrap(AFTER_TREATMENT, 100)),
        *([f"  # {_GAPS}"] if any(data.has_gaps(name) for name in usable if name not in taken) else ()),
        "  baseline: [",
        *(
            f"    {'# ' * data.has_gaps(name)}{_quoted(name)},  # {_about(data, name)}"
            for name in usable
            if name not in taken
        ),
        *(
            f"    # {_quoted(name)}: {' '.join(why.split())}"
            for name, why in unusable.items()
            if name not in taken
        ),
        "  ]",
        _OTHER_ROLES,
        *(_follow_up(data, named["time"], named["status"]) if "time" in named else ()),
    ]
    text = "\n".join([*lines, _REST.format(effect=_effect(data, treatment))])
    # YAML takes no control character, even in a comment. In quotation marks this escape stands for it.
    return re.sub(
        r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]", lambda mark: f"\\u{ord(mark[0]):04x}", text
    )


_OTHER_ROLES = """\
  # categorical: []   # numeric codes to treat as levels
  # observed: NAME    # 1 where the outcome was observed
  # weights: NAME
  # cluster: NAME"""
_REST = """\
estimands:
  effect: {effect}
# missing: {{outcome: censor, covariates: impute}}   # missing values are refused by default
estimators: [tmle]
folds: 5
seed: 1
# report: {{title: TITLE, labels: {{NAME: {{label: WORDS, unit: UNIT}}}}}}
"""
