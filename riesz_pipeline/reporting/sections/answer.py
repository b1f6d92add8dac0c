"""The question, and its answer in the study's own words."""

from collections.abc import Iterator

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.blocks import Block, Paragraph
from riesz_pipeline.reporting.prose import capital, in_prose
from riesz_pipeline.reporting.rounding import limits
from riesz_pipeline.reporting.scenario_view import ScenarioView
from riesz_pipeline.reporting.sections.headlines import headlines, parts_of_functions


def answer(shown: ScenarioView) -> Iterator[Block]:
    """The answer for the effects that the study asks for, or else for its first estimands."""
    if question := _question(shown):
        yield Paragraph(question, style="question")
    told, left_out = headlines(shown)
    in_functions = parts_of_functions(shown)
    for name, rows in told.items():
        about = shown.estimands[name]
        if about.get("arms") and len(rows) == 1 and rows[0]["estimate"] is not None:
            effect = _effect(shown, about, rows[0])
            yield effect._replace(text=effect.text + f" This is “{name}”." * (name in in_functions))
            continue
        is_named = len(told) > 1 or about.get("goes_by_name")
        yield Paragraph(about["words"] + " The table of estimates has its rows." * (not rows))
        for row in rows:
            label = _named(shown, row) if is_named else shown.details(row) or _kind(shown, row)
            text = f"({shown.level} CI {shown.interval(row)}).{_on_the_interval(shown, row)}"
            yield Paragraph(text, f"{capital(label)}: {shown.in_words(row)}", "answer")
    if left_out:
        names = in_prose((f"“{name.replace('_', ' ')}”" for name in left_out), 12)
        yield Paragraph(f"The table of estimates also has {names}.")
    yield Paragraph(f"{_sample(shown)} {adjustment(shown)}")


def _sample(shown: ScenarioView) -> str:
    data, cluster = shown.data, shown.study["columns"].get("cluster")
    sentences = [f"{shown.analysed} were analysed."]
    if data["clusters"] and data["clusters"] not in (data["units"], data.get("people")):
        sentences.append(f"They are in {data['clusters']:,} clusters, by {shown.wording.column(cluster)}.")
    if data["sampled"]:
        sentences.append(f"Phase two has {data['sampled']:,} of the {shown.units}.")
    return " ".join(sentences)


def _named(shown: ScenarioView, row: Published) -> str:
    return ", ".join(filter(None, [row["estimand"].replace("_", " "), shown.details(row)]))


def _kind(shown: ScenarioView, row: Published) -> str:
    return {None: "estimate", 0: "difference", 1: shown.scale(row).label}[shown.scale(row).null]


def _question(shown: ScenarioView) -> str:
    abouts = shown.estimands.values()
    if shown.declares_stages or not shown.columns("treatment"):
        return ""
    further = dict.fromkeys(f", and {about['question']}" for about in abouts if about.get("question"))
    return f"What is the effect of {shown.wording.treatment} on {shown.wording.outcome}{''.join(further)}?"


def _effect(shown: ScenarioView, about: Published, row: Published) -> Paragraph:
    wording, (treated, control) = shown.wording, about["arms"]
    measure = {"number": "mean", "binary": "probability", "event": "risk"}[wording.outcome_is]
    whom = list(filter(None, [about.get("among"), "left after trimming" * ("trim" in shown.study)]))
    whom += [f"with {shown.subgroup(row)}"] if "subgroup" in row else []
    among = f", among those {' and '.join(whom)}" if whom else ""
    when = f" {shown.when(row)}".rstrip()
    size = shown.amount(row, abs(row["estimate"]))
    lead = (
        f"The {measure} of {wording.outcome}{when} is an estimated {size} "
        f"{'lower' if row['estimate'] < 0 else 'higher'} with {wording.treatment} set to {_quoted(treated)} "
        f"than to {_quoted(control)}{among}"
    )
    interval = f"({shown.level} CI for the difference: {shown.interval(row)})."
    return Paragraph(interval + _on_the_interval(shown, row), lead, "answer")


def _quoted(level: str) -> str:
    return f"“{level}”" if level[:1].isalpha() else level


def _on_the_interval(shown: ScenarioView, row: Published) -> str:
    is_open = row.get("p_value") is not None and row["p_value"] > 1 - shown.study["confidence"]
    ends = [end for end, limit in limits(row, "ci").items() if limit is None and "interval" in row]
    unbounded = f" The data give it no {' or '.join(ends)} limit." * bool(ends)
    return " The interval includes no effect." * is_open + unbounded


def adjustment(shown: ScenarioView) -> str:
    """A sentence that names the confounders."""
    if not shown.declares_stages:
        return _adjusted(shown, "The estimates")
    own = "Each custom estimand names the columns that it adjusts for."
    is_alone = all(about.get("declares_stages") or about.get("parts") for about in shown.estimands.values())
    return own if is_alone else f"{own} {_adjusted(shown, 'The others')}"


def _adjusted(shown: ScenarioView, subject: str) -> str:
    baseline, varying = shown.columns("baseline"), shown.columns("time_varying")
    if not shown.adjusts or not (baseline or varying):
        return f"{subject} are adjusted for no covariate."
    parts = [in_prose(baseline), varying and f"the history of {in_prose(varying)}"]
    sentence = f"{subject} are adjusted for {', and for '.join(str(part) for part in parts if part)}."
    for fit, seen in shown.study.get("adjust", {}).items():
        sentence += (
            f" The {fit} model saw only {in_prose(map(shown.wording.column, seen)) or 'an intercept'}."
        )
    return sentence
