"""What differs between two runs: their estimates, and their data, study and versions."""

from riesz_pipeline.records import Published
from riesz_pipeline.redaction import without_secrets
from riesz_pipeline.results.names import by_lasting_name, row_name
from riesz_pipeline.results.run import RunResults, answered

# The keys that an earlier release did not record, with the values that mean what it did.
_LATER_KEYS = {
    **{key: [] for key in ("id", "continuous", "numbers", "pool", "prepare", "outcomes")},
    **{key: {} for key in ("families", "scenarios")},
    "multiply": False,
    "row_table": "auto",
    "lone_clusters": "refuse",
    "effect_in": "population",
}


def changes(before: RunResults, after: RunResults) -> Published:
    """What changed between two runs, as a history records it."""
    earlier, now = by_lasting_name(before.estimates), by_lasting_name(after.estimates)
    first, second = inputs_of(before), inputs_of(after)
    shared = first["data"].keys() & second["data"].keys()
    return {
        "data_changed": any(first["data"][name]["hash"] != second["data"][name]["hash"] for name in shared),
        "study_changed": first["study"] != second["study"],
        "versions_changed": first["versions"] != second["versions"],
        "estimates": [movement(row, earlier.get(name, {})) for name, row in now.items()],
    }


def inputs_of(results: RunResults) -> Published:
    """The data, the study and the versions, which are all that the numbers depend on."""
    data = {}
    for name, own in answered(results).items():
        sources = {f"table {k}": source for k, source in enumerate(own.provenance.get("sources", []), 1)}
        read = {"hash": own.provenance["data_hash"], "units": own.diagnostics["data"]["units"]}
        data[name] = read | without_secrets(sources)
    return {"data": data, "study": question(results), "versions": results.provenance["versions"]}


def question(results: RunResults) -> Published:
    """The recorded study, without the keys that only say how its runs are watched and reported."""
    study = without_secrets(results.provenance["study"])
    return _without_defaults(
        {
            key: value
            for key, value in study.items()
            if key not in ("alerts", "retain", "report", "simulation")
        }
    )


def _without_defaults(study: Published) -> Published:
    """A later release records further keys, at values that mean what leaving them out did."""
    nested = {
        key: _without_defaults(value) if isinstance(value, dict) else value for key, value in study.items()
    }
    return {
        key: value for key, value in nested.items() if key not in _LATER_KEYS or value != _LATER_KEYS[key]
    }


def movement(row: Published, old: Published) -> Published:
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
