"""Writes a first study file from a data file's columns."""

import json
import os
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from riesz_pipeline.cells.column_faults import grouped
from riesz_pipeline.cells.converter import Converter
from riesz_pipeline.cells.roles import Roles
from riesz_pipeline.cells.source import absent, find_columns
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.sources import readers
from riesz_pipeline.sources.footer import without_footer
from riesz_pipeline.starter import headers as named_like
from riesz_pipeline.starter.control_arm import control_arm
from riesz_pipeline.starter.covariates import is_id
from riesz_pipeline.starter.design import has_lone_clusters, start_stop_keys
from riesz_pipeline.starter.roles import Guesses, level_names, roles_to_guess
from riesz_pipeline.study.reading import Read

_CENSORED = re.compile(r"cens|alive|lost|withdr|ongoing|^no( event)?$|^none$|^0$|^false$|^n$", re.IGNORECASE)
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
    """The columns that can be read, and why the others can't be. `named` gets the file's spellings."""
    source = readers.read(path, None, Read())
    # A doubtful last row should not keep anyone from starting. `riesz check` raises it.
    with suppress(Refusal):
        source = without_footer(source, None)
    found = find_columns(source.headers, list(named.values()), Read())
    spelt = {role: source.headers[found[name]].strip() for role, name in named.items() if name in found}
    given, is_treatment = set(spelt.values()), named_like.TREATMENTS[-1].search
    arms = {spelt["treatment"]} if "treatment" in spelt else set(filter(is_treatment, source.columns))
    # An id such as 01-701-1015 is no date, and a cluster's label no number with a unit.
    keys = {name for name in source.columns if is_id(name) or named_like.CLUSTER.fullmatch(name)}
    dates = {*filter(named_like.PERIOD.fullmatch, source.columns), *source.date_numbers} - given
    converter = Converter(source, Read(), Roles(keys=keys - given - arms, arms=arms, dates=dates))
    columns, kinds, faults = converter.convert_all()
    data = Dataset(columns, kinds, source.size)
    if _has_no_header(source.headers, data):
        raise Refusal(
            f"'{path.name}' seems to have no header: its first row looks like the others. Add a first "
            "line that names the columns."
        )
    if lacking := {name: f"--{role}" for role, name in named.items() if name not in found}:
        raise Refusal(*absent(lacking, source.headers))
    named |= spelt
    if faulty := [fault for fault in faults if fault.column in named.values()]:
        raise Refusal(*grouped(faulty))
    if len(columns) < 2:
        text = f"'{path.name}' needs at least two usable columns, for a treatment and an outcome."
        raise Refusal(text, *grouped(faults))
    return data, {fault.column: fault.problem.text for fault in faults}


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


def _about(data: Dataset, name: str, *, as_levels: bool = False) -> str:
    kind, levels = data.kind(name), data.levels(name)
    if levels and (as_levels or kind.dates or kind.categorical or len(levels) <= 2):
        about = f"levels {listed(map(kind.level, levels), 5)}"
    elif np.isnan(data[name]).all():
        about = "empty"
    else:
        noun = "codes" if as_levels else "numbers"
        about = f"{noun} {np.nanmin(data[name]):g} to {np.nanmax(data[name]):g}"
    gaps = int(np.isnan(data[name]).sum())
    return " ".join(about.split()) + f"; {gaps:,} missing" * (gaps > 0)


def _effect(guesses: Guesses) -> str:
    data, treatment = guesses.data, guesses.roles["treatment"]
    kind, codes = data.kind(treatment), data.levels(treatment) or ()
    if len(codes) < 2:
        return "{kind: shift_curve, shifts: [-1, 0, 1]}"
    names, doubt = guesses.arm_names(), ""
    control = control_arm(names) if names else None
    # Where 1 is yes and 2 is no, the higher code is not the treated one.
    if kind.value_labels and {kind.answer(0), kind.answer(1)} == set(codes):
        control = kind.answer(0)
    if control is None:
        control = codes[0]
        if codes != (0, 1) or (kind.text and not kind.letters):
            doubt = "  # Check which arm is the control: the names don't say."
    if len(codes) > 2 and (names or kind.categorical):
        return f"{{kind: arms, reference: {_quoted(kind.level(control))}}}{doubt}"
    treated = [code for code in codes if code != control][-1]
    arms = f"treated: {_quoted(kind.level(treated))}, control: {_quoted(kind.level(control))}"
    return f"{{kind: ate, {arms}}}{doubt}"


def _follow_up(data: Dataset, time: str, status: str) -> list[str]:
    """Of the statuses that are not censoring, the commonest is taken for the event."""
    kind, codes = data.kind(status), data.levels(status) or ()
    if len(codes) < 2:
        raise Refusal(
            f"--status: '{status}' must have a few levels, one for the event and one for censoring."
        )
    names = level_names(data, status)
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
    data, unreadable = _read(path, named)
    if len(data.columns.keys() - named.values()) < roles_to_guess(named):
        raise Refusal(f"'{path.name}' has no column left for the treatment or the outcome.")
    guesses = Guesses(data, named, unreadable)
    lines = [
        "# Roles that you did not name are guesses from the columns' names and values. "
        "Correct them, then run `riesz check`.",
        f"data: {_quoted(Path(os.path.relpath(path, folder)).as_posix())}",
        *_prepare(guesses),
        *_columns(guesses),
        *_layout(guesses),
        "estimands:",
        f"  effect: {_effect(guesses)}",
        *_missing(guesses),
        _REST,
    ]
    text = "\n".join(lines)
    # YAML takes no control character, even in a comment. In quotation marks this escape stands for it.
    return re.sub(
        r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]", lambda mark: f"\\u{ord(mark[0]):04x}", text
    )


def _prepare(guesses: Guesses) -> Iterator[str]:
    used = (*guesses.roles.values(), *guesses.baseline, *guesses.time_varying)
    derived = {name: made for name, made in guesses.derived.items() if name in used}
    if guesses.keeps or derived:
        yield "prepare:"
    for condition, why in guesses.keeps:
        yield f"- keep: {_quoted(condition)}  # {why}"
    if derived:
        yield "- derive:"
    for name, (expression, why) in derived.items():
        yield f"    {_quoted(name)}: {_quoted(expression)}  # {why}"


def _columns(guesses: Guesses) -> Iterator[str]:
    data, roles = guesses.data, guesses.roles

    def entry(name: str) -> str:
        return f"{_quoted(name)},  # {_about(data, name, as_levels=name in guesses.codes)}"

    yield "columns:"
    for role in ("treatment", "outcome"):
        if role in roles:
            yield f"  {role}: {_quoted(roles[role])}  # {_about(data, roles[role])}"
    for role, why in _DESIGN.items():
        if role in roles:
            several_rows = role == "cluster" and guesses.people and guesses.people.id == roles[role]
            yield f"  {role}: {_quoted(roles[role])}  # {_SEVERAL_ROWS if several_rows else why}"
    yield from (f"  # {line}" for line in textwrap.wrap(AFTER_TREATMENT, 100))
    if guesses.with_gaps:
        yield f"  # {_GAPS}"
    yield "  baseline: ["
    yield from (f"    {entry(name)}" for name in guesses.baseline)
    yield from (f"    # {entry(name)}" for name in guesses.with_gaps)
    yield from (f"    # {_quoted(name)}: {' '.join(why.split())}" for name, why in guesses.left_out.items())
    yield "  ]"
    if guesses.time_varying:
        yield "  time_varying: [  # Each must be measured before its row's treatment."
        yield from (f"    {entry(name)}" for name in guesses.time_varying)
        yield "  ]"
    codes = [_quoted(name) for name in (*guesses.baseline, *guesses.time_varying) if name in guesses.codes]
    yield f"  categorical: [{', '.join(codes)}]  # Numbers that are fitted as levels. Any other gets a slope."
    yield "  # observed: NAME    # 1 where the outcome was observed"
    yield from (f"  # {role}: NAME" for role in ("weights", "cluster") if role not in roles)


def _layout(guesses: Guesses) -> Iterator[str]:
    data, roles, people = guesses.data, guesses.roles, guesses.people
    if "time" in roles:
        yield from _follow_up(data, roles["time"], roles["status"])
    if people and people.start:
        yield "  # A person has several rows, which are cut into periods of this width."
        keys = start_stop_keys(data, people, roles["time"])
        yield from (f"  {key}: {_quoted(value)}" for key, value in keys.items())
    if people and people.period:
        yield "long:  # One row for each person and period"
        yield f"  id: {_quoted(people.id)}"
        yield f"  period: {_quoted(people.period)}  # {_about(data, people.period)}"
        yield f"  outcome: {guesses.long_outcome()}  # `final` is the last period's; `event` ends the rows"
    if has_lone_clusters(data, roles):
        yield "lone_clusters: centre  # A stratum has one cluster. This errs on the wide side."


def _missing(guesses: Guesses) -> Iterator[str]:
    choices = guesses.missing()
    if not choices:
        yield "# missing: {outcome: censor, covariates: impute}   # missing values are refused by default"
        return
    yield "missing:  # These hold only if the gaps are at random."
    yield from (f"  {key}: {choice}" for key, choice in choices.items())
    if "covariates" not in choices:
        yield "  # covariates: impute"


_DESIGN = {
    "id": "Says whose each row is",
    "weights": "Taken for a survey's weight. If it is a measurement, move it to `baseline`",
    "cluster": "Taken for the groups that were sampled or randomised whole",
    "strata": "Taken for a survey's strata",
}
_SEVERAL_ROWS = "This id repeats, and each row counts as a unit. For visits, use `long` instead"
_REST = """\
estimators: [tmle]
folds: 5
seed: 1
# report: {title: TITLE, labels: {NAME: {label: WORDS, unit: UNIT}}}
"""
