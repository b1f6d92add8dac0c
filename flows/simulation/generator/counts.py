"""Holds a study's report to the counts that pandas makes from its data."""

import html
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from flows.simulation.generator.case import Case
from flows.simulation.generator.sample import analysed
from riesz_pipeline import estimate


def counts(case: Case) -> Iterator[str]:
    """Compares the counts in the results with the data's, and looks for each in the report's text."""
    data = case.data()
    with tempfile.TemporaryDirectory() as folder:
        diagnostics = estimate(case.study(), data, out=folder, threads=1).diagnostics
        page = (Path(folder) / "report.html").read_text()
    text = html.unescape(re.sub(r"<(svg|style)\b.*?</\1>|<[^>]*>", " ", page, flags=re.DOTALL))
    for name, given, right in _counts(case, data, diagnostics):
        if given != right:
            yield f"the results count {given} {name}, and the data {right}"
        elif right and not re.search(rf"(?<![\d.,]){right:,}(?!,?\d|\.\d)", text):
            yield f"the report does not show the {right:,} {name}"


def _counts(case: Case, data: pd.DataFrame, diagnostics: Any) -> Iterator[tuple[str, int | None, int]]:
    """Each count's name, the results' value, and the data's."""
    people, summary = analysed(data), diagnostics["data"]
    yield "units", summary["units"], len(people)
    yield "dropped units", summary["dropped"], data.id.nunique() - len(people)
    if "clusters" in case.features:
        yield "clusters", summary["clusters"], people.cluster.nunique()
    if "two phases" in case.features:
        people = people[people.sampled == 1]
        yield "units in phase two", summary["sampled"], len(people)
    for group in diagnostics["baseline"]["groups"]:
        level = group.get("level")
        own = people if level is None else people[level == people.A1]
        yield f"units with the treatment {level}", group["units"], len(own)
        if group.get("events") is not None:
            events = (
                (own.status == 1) & (own.time <= 2) if "status" in own else own.filter(regex="^Y").max(axis=1)
            )
            yield f"events with the treatment {level}", group["events"], int(events.sum())
