"""Runs the study that some results recorded again, with no checkpoints."""

import json
from datetime import datetime
from typing import Any

from riesz_pipeline.data.contract import as_of
from riesz_pipeline.errors import Refusal
from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.pipeline.runner import Progress, Runner
from riesz_pipeline.reporting.results import Results


def rerun(results: Results, data: str | None, *, threads: int | None, progress: Progress) -> Results:
    """`data` stands in for the study's own, if that has moved or was passed from Python."""
    study = recorded_study(results.provenance)
    if data is None and "data" not in study:
        raise Refusal(
            "the data was passed from Python, so the results don't say where it is. Give it with --data."
        )
    with as_of(datetime.fromisoformat(results.provenance["created"])):
        return Analysis(study, data, threads=threads, progress=progress).run(Runner())


def recorded_study(provenance: dict[str, Any]) -> dict[str, Any]:
    """The study as it can be run again. A Delta table is read at the version that it had."""
    study = json.loads(json.dumps(provenance["study"]))
    if any(mark in json.dumps(study) for mark in ('"<function ', '"estimator":')):
        raise Refusal(
            "the study holds a Python function or estimator, of which the results record only the name."
        )
    for estimand in study["estimands"].values():
        # Levels that were left out say that the treatment is yes or no, however it is coded.
        if (estimand.get("treated"), estimand.get("control")) == (1, 0):
            del estimand["treated"], estimand["control"]
    for source in provenance.get("sources", [])[:1]:
        kind, _, version = (source["version"] or "").partition(" ")
        if kind == "version" and "data" in study:
            place = study["data"]["delta"] if isinstance(study["data"], dict) else study["data"]
            study["data"] = {"delta": place, "version": int(version)}
    return dict(study)
