"""The words for a study's columns: its own labels, or else those in the data's file, or else their names."""

import re
from collections.abc import Mapping, Sequence

from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import listed
from riesz_pipeline.notes import guess
from riesz_pipeline.records import Labelled, Wording
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.policies import leaves
from riesz_pipeline.study.report import Label
from riesz_pipeline.study.timeline import Timeline, wide_name


def stem(name: str) -> str:
    """A column's name without its period's number, as `drug` is of `drug_2`."""
    return re.sub(r"[\W_]*\d+$", "", name)


def column_labels(study: Study, data: Dataset, in_the_file: Mapping[str, Labelled]) -> dict[str, Labelled]:
    """The labels of the columns that have any, and of the stems that the study labels."""
    given = study.report.labels if study.report else {}
    stems = set(map(stem, data.columns))
    if unused := [name for name in given if name not in data.columns and name not in stems]:
        guess(f"This analysis has no column {listed(unused)}, so that label is not used (report.labels).")
    made = {}
    for name in dict.fromkeys([*data.columns, *given]):
        found, kind = in_the_file.get(name), data.kind(name)
        own = given.get(name) or (None if stem(name) in data.columns else given.get(stem(name)))
        if not (found or own or kind.value_labels):
            continue
        found, own = found or Labelled(), own or Label()
        # A stem's label is shared by several periods, which the number then tells apart.
        label = own.label and (
            own.label if name in given else f"{own.label} {name[len(stem(name)) :].lstrip('_')}"
        )
        levels = {str(kind.level(code)): text for code, text in kind.value_labels if not kind.labels}
        levels |= {str(as_shown(kind, level)): text for level, text in own.levels.items()}
        fields = {"label": label or found.label, "unit": own.unit or found.unit, "levels": levels}
        if any(fields.values()):
            made[name] = Labelled.model_validate({key: value for key, value in fields.items() if value})
    return made


def as_shown(kind: Kind, level: object) -> object:
    """A level as a study may write it, in the one form that results have."""
    code = kind.code(level)
    is_known = code is not None and abs(code) < 1e300 and (not kind.labels or code in range(len(kind.labels)))
    return kind.level(code) if code is not None and is_known else level


def wording(study: Study, timeline: Timeline, data: Dataset, labels: dict[str, Labelled]) -> Wording:
    """Long data's columns of each period get their words from the column that they came from."""
    columns = dict(labels)
    for name in timeline.repeated:
        own, is_once = labels.get(name, Labelled()), not any(p.treatment for p in timeline.periods[1:])
        for t in timeline.numbers:
            period = "" if is_once and wide_name(name, 1) in timeline.treatments else f", period {t}"
            columns[wide_name(name, t)] = own.model_copy(update={"label": (own.label or name) + period})
    words = Wording(columns=columns)
    treatments = list(leaves(study.columns.treatment))
    joint = (
        " and ".join(map(words.column, treatments)) if len(timeline.periods) == 1 or study.long_format else ""
    )
    fields: dict[str, object] = {
        "columns": columns,
        "treatment": _in_a_sentence(study, labels, joint or _shared(words, treatments) or "treatment"),
    }
    if follow_up := study.follow_up:
        event = words.level(follow_up.status, as_shown(data.kind(follow_up.status), follow_up.event))
        is_code = not re.search(r"\w{2}", re.sub(r"(?i)\b(yes|no|true|false|[\d.]+)\b", "", event))
        status = labels.get(follow_up.status, Labelled()).label or f"the event ({follow_up.status} = {event})"
        time_unit = labels.get(follow_up.time, Labelled()).unit or _unit_in(follow_up.time)
        fields |= {
            "outcome": _in_a_sentence(study, labels, status) if is_code else event,
            "outcome_is": "event",
            "time_unit": time_unit,
        }
        return Wording.model_validate(fields)
    outcomes = list(leaves(study.columns.outcome))
    is_binary = set(data.levels(timeline.outcome) or (2,)) <= {0, 1}
    fields["outcome"] = _in_a_sentence(study, labels, _shared(words, outcomes) or words.column(outcomes[-1]))
    fields["outcome_is"] = "event" if timeline.events else "binary" if is_binary else "number"
    return Wording.model_validate(fields | {"outcome_unit": columns.get(outcomes[-1], Labelled()).unit})


def _in_a_sentence(study: Study, labels: Mapping[str, Labelled], words: str) -> str:
    """A file's label is often a phrase, such as "Got the results", which needs quotation marks."""
    own = study.report.labels if study.report else {}
    is_the_files = any(
        each.label == words and not own.get(name, Label()).label for name, each in labels.items()
    )
    return f"“{words}”" if is_the_files and " " in words else words


def _shared(words: Wording, names: Sequence[str]) -> str:
    """One name for a role's columns, if they are one column or differ only in their number."""
    for candidates in (set(map(words.column, names)), {words.column(stem(name)) for name in names}):
        if len(candidates) == 1:
            return candidates.pop()
    return ""


def _unit_in(name: str) -> str | None:
    """A column that is called `days` says its own unit."""
    found = re.search(r"(?i)(?<![a-z])(hour|day|week|month|year)s?(?![a-z])", name)
    return f"{found[1].lower()}s" if found else None
