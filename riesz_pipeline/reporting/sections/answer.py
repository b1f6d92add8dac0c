"""The question, and its answer in the study's own words."""

from collections.abc import Iterator

from riesz_pipeline.reporting.blocks import Block, Paragraph
from riesz_pipeline.reporting.presented import Presented, capital, in_prose
from riesz_pipeline.reporting.scales import Record

_MOST_ESTIMANDS, _MOST_ROWS = 4, 5
_AMONG = {"att": 0, "atc": 1}


def answer(shown: Presented) -> Iterator[Block]:
    """For the contrasts, if there are any, and otherwise for the first estimands."""
    if question := _question(shown):
        yield Paragraph(question, style="question")
    for name, rows in headlines(shown).items():
        about = shown.results.estimands[name]
        if about.get("arms") and len(rows) == 1 and rows[0]["estimate"] is not None:
            yield _effect(shown, about, rows[0])
            continue
        yield Paragraph(about["words"] + " The table of estimates has its rows." * (not rows))
        for row in rows:
            amount, details = shown.amount(row, row["estimate"]), shown.details(row) or _kind(shown, row)
            lead = f"{capital(details)}: {amount}"
            yield Paragraph(
                f"({shown.level} CI {shown.interval(row)}).{_on_the_null(shown, row)}", lead, "answer"
            )
    yield Paragraph(
        f"{shown.diagnostics['data']['units']:,} {shown.participants} were analysed. {adjustment(shown)}"
    )


def headlines(shown: Presented) -> dict[str, list[Record]]:
    """The rows that are told in sentences. An estimand with many has only its contrasts or its trend."""
    contrasts = {name: rows for name, rows in shown.last_rows.items() if any("p_value" in r for r in rows)}
    chosen = {}
    for name, rows in list((contrasts or shown.last_rows).items())[:_MOST_ESTIMANDS]:
        rows = rows if len(rows) <= _MOST_ROWS else [row for row in rows if "p_value" in row]
        chosen[name] = rows if len(rows) <= _MOST_ROWS else []
    return chosen


def _kind(shown: Presented, row: Record) -> str:
    return {None: "estimate", 0: "difference", 1: shown.scale(row).label}[shown.scale(row).null]


def _question(shown: Presented) -> str:
    kinds = {about["kind"] for about in shown.results.estimands.values()}
    if "custom" in kinds or not shown.columns("treatment"):
        return ""
    through = f", and how much of it passes through {in_prose(shown.columns('mediators'), 6)}"
    wording = shown.wording
    return (
        f"What is the effect of {wording.treatment} on {wording.outcome}{through * ('mediation' in kinds)}?"
    )


def _effect(shown: Presented, about: Record, row: Record) -> Paragraph:
    wording, (treated, control) = shown.wording, about["arms"]
    measure = {"number": "mean", "binary": "probability", "event": "risk"}[wording.outcome_is]
    whom = (
        [f"with {wording.treatment} = {about['arms'][_AMONG[about['kind']]]}"]
        if about["kind"] in _AMONG
        else []
    )
    whom += ["in the overlap population"] * (about["kind"] == "ato") + ["left after trimming"] * (
        "trim" in shown.study
    )
    whom += [f"with {shown.subgroup(row)}"] if "subgroup" in row else []
    among = f", among those {' and '.join(whom)}" if whom else ""
    when = f" {shown.when(row)}".rstrip()
    size = shown.amount(row, abs(row["estimate"]))
    lead = (
        f"The {measure} of {wording.outcome}{when} is an estimated {size} "
        f"{'lower' if row['estimate'] < 0 else 'higher'} with {wording.treatment} set to {_quoted(treated)} "
        f"than to {_quoted(control)}{among}"
    )
    limits = f"({shown.level} CI for the difference: {shown.interval(row)})."
    return Paragraph(limits + _on_the_null(shown, row), lead, "answer")


def _quoted(level: str) -> str:
    return f"“{level}”" if level[:1].isalpha() else level


def _on_the_null(shown: Presented, row: Record) -> str:
    is_open = row.get("p_value") is not None and row["p_value"] > 1 - shown.study["confidence"]
    return " The interval includes no effect." * is_open


def adjustment(shown: Presented) -> str:
    """A sentence that names the confounders."""
    baseline, varying = shown.columns("baseline"), shown.columns("time_varying")
    if any(about["kind"] == "custom" for about in shown.results.estimands.values()):
        return "Each custom estimand names the columns that it adjusts for."
    if not shown.adjusts or not (baseline or varying):
        return "The estimates are adjusted for no covariate."
    parts = [in_prose(baseline), varying and f"the history of {in_prose(varying)}"]
    sentence = f"The estimates are adjusted for {', and for '.join(str(part) for part in parts if part)}."
    for fit, seen in shown.study.get("adjust", {}).items():
        sentence += (
            f" The {fit} model saw only {in_prose(map(shown.wording.column, seen)) or 'an intercept'}."
        )
    return sentence
