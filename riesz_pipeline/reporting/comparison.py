"""How two runs' results differ, and whether the data, the study or the versions are why."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from riesz_pipeline.redaction import without_secrets
from riesz_pipeline.reporting import monitoring
from riesz_pipeline.reporting.names import by_lasting_name, row_name
from riesz_pipeline.reporting.results import Results
from riesz_pipeline.reporting.tables import Record, Table

# Another CPU or BLAS adds in another order. This many standard errors is far more than that moves.
_ROUNDING = 1e-6
# The keys that an earlier release did not record, with the values that mean what it did.
_LATER_KEYS = {
    **{key: [] for key in ("id", "continuous", "numbers", "pool", "prepare", "outcomes")},
    **{key: {} for key in ("families", "scenarios")},
    "multiply": False,
    "row_table": "auto",
    "lone_clusters": "refuse",
    "effect_in": "population",
}
_NUMBERS = ("estimate", "std_error", "ci_lower", "ci_upper")


class Comparison(NamedTuple):
    """`agree` is whether both have the same rows, with numbers that differ by rounding at most."""

    estimates: Table
    causes: Table
    verdict: str
    agree: bool


def changes(before: Results, after: Results) -> Record:
    """As a run's history records it."""
    earlier, now = by_lasting_name(before.estimates), by_lasting_name(after.estimates)
    first, second = _inputs(before), _inputs(after)
    shared = first["data"].keys() & second["data"].keys()
    return {
        "data_changed": any(first["data"][name]["hash"] != second["data"][name]["hash"] for name in shared),
        "study_changed": first["study"] != second["study"],
        "versions_changed": first["versions"] != second["versions"],
        "estimates": [_movement(row, earlier.get(name, {})) for name, row in now.items()],
    }


def compare(before: Results, after: Results) -> Comparison:
    """Every row of either, and every input that differs."""
    first, second = by_lasting_name(before.estimates), by_lasting_name(after.estimates)
    gone = [_movement(row | {"estimate": None}, row) for name, row in first.items() if name not in second]
    found = changes(before, after)
    _, moved = monitoring.changes(found | {"since": "", "estimates": found["estimates"] + gone})
    inputs = _inputs(before), _inputs(after)
    causes = Table(["What differs", "Before", "Now"], list(_differences("", *inputs)), words=3)
    gaps = [_gap(first.get(name), second.get(name)) for name in first | second]
    differing = sum(gap > _ROUNDING for gap in gaps)
    why = [f"the {part}" for part in ("data", "study", "versions") if found[f"{part}_changed"]]
    verdict = (
        "The numbers are the same, to rounding." if any(gaps) else "The numbers are the same, bit for bit."
    )
    if differing:
        verdict = f"The numbers differ in {differing:,} of {len(gaps):,} rows."
    verdict += (
        f" What changed: {' and '.join(why)}."
        if why
        else " The data, the study and the versions are the same."
    )
    if found["data_changed"] and found["study_changed"]:
        verdict += (
            " The data's hash covers the cells that are analysed, so the study's change may be what moved it."
        )
    return Comparison(moved, causes, verdict, agree=not differing)


def _inputs(results: Results) -> Record:
    data = {}
    for name, own in (results.scenarios or {"main": results}).items():
        if own:
            sources = {f"table {k}": source for k, source in enumerate(own.provenance.get("sources", []), 1)}
            data[name] = {
                "hash": own.provenance["data_hash"],
                "units": own.diagnostics["data"]["units"],
            } | without_secrets(sources)
    return {
        "data": data,
        "study": question(results),
        "versions": results.provenance["versions"],
    }


def question(results: Results) -> Record:
    """The recorded study, without the keys that only say how its runs are watched and reported."""
    study = without_secrets(results.provenance["study"])
    return _without_defaults(
        {key: value for key, value in study.items() if key not in ("alerts", "retain", "report")}
    )


def _without_defaults(study: Record) -> Record:
    """A later release records further keys, at values that mean what leaving them out did."""
    nested = {
        key: _without_defaults(value) if isinstance(value, dict) else value for key, value in study.items()
    }
    return {
        key: value for key, value in nested.items() if key not in _LATER_KEYS or value != _LATER_KEYS[key]
    }


def _differences(path: str, before: Any, after: Any) -> Iterator[list[str]]:
    if isinstance(before, dict) and isinstance(after, dict):
        for key in before | after:
            yield from _differences(f"{path}.{key}".lstrip("."), before.get(key), after.get(key))
    elif before != after:
        yield [
            path,
            *(
                "–" if value is None else json.dumps(value, ensure_ascii=False)[:200]
                for value in (before, after)
            ),
        ]


def _gap(before: Record | None, after: Record | None) -> float:
    """The largest change in any of a row's numbers, in its standard errors."""
    if before is None or after is None:
        return float("inf")
    pairs = [(before[key], after[key]) for key in _NUMBERS if before[key] != after[key]]
    if any(None in pair for pair in pairs):
        return float("inf")
    return max((abs(a - b) / (before["std_error"] or abs(a) or 1) for a, b in pairs), default=0.0)


def _movement(row: dict[str, Any], old: dict[str, Any]) -> dict[str, Any]:
    """How far one estimate moved, also in its earlier standard errors. `old` is empty for a new row."""
    change = in_std_errors = None
    if old.get("estimate") is not None and row["estimate"] is not None:
        change = row["estimate"] - old["estimate"]
        if old["std_error"]:
            in_std_errors = change / old["std_error"]
    return {
        "row": row_name(row),
        "previous": old.get("estimate"),
        "estimate": row["estimate"],
        "change": change,
        "in_std_errors": in_std_errors,
    }
