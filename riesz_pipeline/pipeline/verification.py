"""Runs the study that some results recorded again, with no checkpoints."""

import json
from datetime import datetime
from typing import Any

from riesz_pipeline.cohort.contract import as_of
from riesz_pipeline.errors import Refusal
from riesz_pipeline.graph.runner import Progress
from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.redaction import HIDDEN
from riesz_pipeline.reporting.results import Results
from riesz_pipeline.results.files import FILES, TABLES, checksum_of
from riesz_pipeline.results.folder import ledger_of
from riesz_pipeline.results.run import answered, record_of
from riesz_pipeline.storage.folders import Folder
from riesz_pipeline.study.sources import places


def rerun(results: Results, data: str | None, *, threads: int | None, progress: Progress) -> Results:
    """`data` stands in for the study's own, if that has moved or was passed from Python."""
    provenances = [own.provenance for own in answered(results).values()]
    study = recorded_study(*provenances)
    if data is None and "data" not in study:
        raise Refusal(
            "the data was passed from Python, so the results don't say where it is. Give it with --data."
        )
    studies = [provenance["study"] for provenance in provenances]
    replaced = set(places({"data": studies[0].get("data")})) if data else set()
    if hidden := [place for place in places(studies) if HIDDEN in place and place not in replaced]:
        raise Refusal(
            f"the results don't record all of '{hidden[0]}', since it may hold a secret. If it is the main "
            "table, give it with --data. Otherwise run the study again, and use riesz compare."
        )
    with as_of(datetime.fromisoformat(results.provenance["created"])):
        return _as_recorded(Analysis(study, data, threads=threads, progress=progress).run(), results)


def recorded_study(provenance: dict[str, Any], *of_scenarios: dict[str, Any]) -> dict[str, Any]:
    """The study as it can be run again."""
    study = json.loads(json.dumps(provenance["study"]))
    if any(mark in json.dumps(study) for mark in ('"<function ', '"estimator":')):
        raise Refusal(
            "the study holds a Python function or estimator, of which the results record only the name."
        )
    for estimand in study["estimands"].values():
        # Levels that were left out say that the treatment is yes or no, however it is coded.
        if (estimand.get("treated"), estimand.get("control")) == (1, 0):
            del estimand["treated"], estimand["control"]
    return _pinned(study, [each for own in (provenance, *of_scenarios) for each in own.get("sources", [])])


def _pinned(study: dict[str, Any], sources: list[dict[str, Any]]) -> dict[str, Any]:
    """Each Delta table, also in joins and scenarios, at the version that it had."""
    versions = {
        json.dumps(source["source"]): int(source["version"].removeprefix("version "))
        for source in sources
        if (source["version"] or "").startswith("version ")
    }

    def pin(keys: Any, key: str = "") -> Any:
        if key == "data" and (version := versions.get(json.dumps(keys))) is not None:
            return {"delta": keys["delta"] if isinstance(keys, dict) else keys, "version": version}
        if isinstance(keys, dict):
            return {name: pin(item, name) for name, item in keys.items()}
        return list(map(pin, keys)) if isinstance(keys, list) else keys

    pinned: dict[str, Any] = pin(study)
    if pinned.get("data") != study.get("data"):
        for own in pinned.get("scenarios", {}).values():
            # A scenario's query is merged into the main table's keys, and must not inherit these.
            if isinstance(own.get("data"), dict) and "sql" in own["data"]:
                own["data"] |= {"delta": None, "version": None}
    return pinned


def _as_recorded(again: Results, results: Results) -> Results:
    """Pinning a version is no change to the study, or to where its tables are."""
    record_of(again)["provenance"]["study"] = results.provenance["study"]
    for new, old in zip(answered(again).values(), answered(results).values(), strict=False):
        for source, was in zip(*(own.provenance.get("sources", []) for own in (new, old)), strict=False):
            if source["hash"] == was["hash"]:
                source["source"] = was["source"]
    return again


def altered_files(folder: Folder, results: Results) -> list[str]:
    """The files that don't match their checksums. Results may be passed on without their tables."""
    ledger, record = ledger_of(folder), record_of(results)
    for stem in TABLES:
        ledger.entries[f"{stem}.parquet"] = list(filter(None, [record.get(f"{stem}_checksum")]))
    is_edited = "checksum" in record and record["checksum"] != checksum_of(record)
    return ["results.json"] * is_edited + ledger.altered(name for name in FILES if name != "results.json")
