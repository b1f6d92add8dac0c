"""Results as tables of text, shared by the terminal, the report and the Prefect artifacts."""

from collections.abc import Callable
from functools import partial

from riesz_pipeline.errors import listed
from riesz_pipeline.records import Published
from riesz_pipeline.reporting.blocks import Table
from riesz_pipeline.reporting.confounding import robustness_note
from riesz_pipeline.reporting.rounding import decimals_for, limits_text, p_value, rounded, share, spread
from riesz_pipeline.results.names import grouped, row_title
from riesz_pipeline.results.run import RunResults, answered
from riesz_pipeline.study.fields import as_list

_ACTIONS = {"drop": "dropped", "impute": "imputed", "censor": "censored", "unsample": "not sampled"}
_MOST_NAMES, _MOST_FEATURES, _MOST_ESTIMATES = 8, 20, 40
# These tables are for checking, so they give one more digit of a standard error than a manuscript does.
_DIGITS = 3


def estimates(results: RunResults) -> Table:
    """The result rows in the data's own units. Tests, bands and families add columns if any row has them."""
    scenarios = answered(results).values()
    levels = {own.provenance["study"]["confidence"] for own in scenarios}
    level = f"{levels.pop() * 100:g}%" if len(levels) == 1 else "Each scenario's"
    alike = grouped(results.estimates, _rounded_with)
    decimals = {key: decimals_for(map(spread, rows), _DIGITS) for key, rows in alike.items()}
    lines = []
    for row in results.estimates:
        write = partial(rounded, decimals=decimals[_rounded_with(row)])
        line = {
            "Estimand": row_title(row),
            "Estimator": row["estimator"],
            "Estimate": write(row["estimate"]),
            "Std. error": write(row["std_error"]),
            f"{level} interval": limits_text(row, "ci", write),
            "p": p_value(row.get("p_value")),
            "Simultaneous band": limits_text(row, "band", write),
            "Family's interval": limits_text(row, "family", write),
            "Adjusted p": p_value(row.get("p_adjusted")),
            "Interval by": _interval_method(row),
            "Robustness value": share(row.get("robustness_value")),
        }
        lines.append(line)
    return Table.of(lines, words=2)._replace(note=robustness_note(scenarios))


def _rounded_with(row: Published) -> tuple[object, ...]:
    return row.get("scenario"), row["estimand"], row.get("term")


def joint_tests(results: RunResults) -> list[Table]:
    """The tests of no variation, and the contrasts between subgroups."""
    tests, contrasts = [], []
    for test in results.tests:
        owner = {key: test[key] for key in ("scenario", "estimand") if key in test}
        title = row_title(owner | test["within"])
        tests.append({"No variation in": title, "Estimator": test["estimator"]} | wald_cells(test))
        for row in test.get("contrasts", []):
            write = partial(rounded, decimals=decimals_for([spread(row)], _DIGITS))
            numbers = [write(row["estimate"]), limits_text(row, "ci", write), p_value(row.get("p_value"))]
            contrasts.append([row_title(owner | row), row["estimator"], *numbers])
    header = ["Against the first subgroup", "Estimator", "Contrast", "Interval", "p"]
    return [Table.of(tests, words=3), Table(header, contrasts, words=2)]


def wald_cells(test: Published) -> dict[str, str]:
    """A joint test's cells, by their headings."""
    return {
        "Across": "subgroups" if test["across"] == "subgroup" else "features",
        "Wald": rounded(test["statistic"], 2),
        "df": str(test["df"]),
        "p": p_value(test["p_value"]),
    }


def _interval_method(row: Published) -> str:
    """How the limits were made, or nothing for the usual normal interval."""
    parts = [row["interval"].capitalize()] if row.get("interval") in ("wilson", "newcombe", "fieller") else []
    if "df" in row:
        parts.append(f"t({row['df']:.3g})" if row["df"] < 1000 else f"t({row['df']:.0f})")
    elif "interval_std_error" in row:
        parts.append("widened")
    return ", ".join(parts)


def data(summary: Published, label: Callable[[str], str] = str) -> Table:
    """Who was analysed, and who was removed and why."""
    names = {
        "input_rows": "Rows after preparing" if summary.get("prepared") else "Rows read",
        "units": "Units analysed",
        "people": "People, some with several units",
        "dropped": "Units dropped",
        "periods": "Periods",
        "events": "Events",
        "competing_events": "Competing events",
        "censored": "Censored",
        "clusters": "Clusters",
        "sampled": "Units in phase two",
        "sampling_weight_total": "Sum of sampling weights",
    }
    note = ""
    if summary.get("events") is not None:
        del names["periods"]
        span = "up to the last horizon" if "by_last_horizon" in summary else "over all follow-up"
        note = f"Events and censoring are counted {span}."
        summary = summary | summary.get("by_last_horizon", {})
    rows = [[title, f"{summary[key]:,.0f}"] for key, title in names.items() if summary.get(key) is not None]
    if trimmed := summary.get("trimmed"):
        rows.append([f"Trimmed: propensity below {trimmed['lowest']:g}", f"{trimmed['below']:,}"])
        rows.append([f"Trimmed: propensity above {trimmed['highest']:g}", f"{trimmed['above']:,}"])
        rows += [
            [f"Trimmed, with treatment {a}", f"{count:,}"] for a, count in trimmed["by_treatment"].items()
        ]
    for action, words in _ACTIONS.items():
        entries = [entry for entry in summary["missing"]["handled"] if entry["action"] == action]
        if len(entries) > _MOST_NAMES:
            columns = listed((label(entry["column"]) for entry in entries), _MOST_NAMES)
            entries = [{"column": columns, "rows": sum(entry["rows"] for entry in entries)}]
        rows += [[f"Missing {label(entry['column'])} ({words})", f"{entry['rows']:,}"] for entry in entries]
    return Table(["Data", "Count"], rows, note=note)


def prepared(summary: Published) -> Table:
    """The steps of `prepare`."""
    keys = ("rows_in", "rows_out", "unmatched", "unknown")
    steps = summary.get("prepared", [])
    rows = [[s.get("label", s["step"]), *(f"{s[key]:,}" if key in s else "" for key in keys)] for s in steps]
    return Table(["Step", "Rows in", "Rows out", "Unmatched", "Unknown"], rows)


def scenarios(results: RunResults) -> Table:
    """What each scenario changes, and how many units it has."""
    changes, rows = results.provenance["study"].get("scenarios", {}), []
    for name, own in results.scenarios.items():
        outcome = listed(as_list(own.provenance["study"]["columns"].get("outcome", ""))) if own else ""
        outcome = own.diagnostics.get("wording", {}).get("outcome", outcome) if own else ""
        units = f"{own.diagnostics['data']['units']:,}" if own else "refused"
        rows.append([name, listed(changes.get(name, ())), outcome, units])
    return Table(["Scenario", "Changes", "Outcome", "Units"], rows, words=3)


def inferred(found: Published, *, most_names: int = 10**6, label: Callable[[str], str] = str) -> list[Table]:
    """The columns' types, the treatments' supports, where censoring falls, and each fit's history."""
    alike: dict[tuple[str, str], list[str]] = {}
    for column in found["columns"]:
        alike.setdefault((column["role"], column["type"]), []).append(label(column["column"]))
    supports: dict[str, list[str]] = {}
    for entry in found["treatments"]:
        supports.setdefault(entry["support"], []).append(label(entry["treatment"]))
    types = [[*key, listed(names, most_names)] for key, names in alike.items()]
    treatments = [[listed(names, most_names), support] for support, names in supports.items()]
    censoring = [
        [str(c["period"]), f"before the {c['before']}", f"{c['units']:,}"] for c in found["censoring"]
    ]
    fits = [
        [
            fit["nuisance"],
            listed(map(label, fit["given"]), most_names),
            ", ".join(fit["learners"]) or "default",
        ]
        for fit in found["fits"]
    ]
    return [
        Table(["Role", "Read as", "Columns"], types, words=3),
        Table(["Treatment", "Support"], treatments, words=2),
        Table(["Period", "Censored", "Units"], censoring, words=2),
        Table(["Nuisance", "Given", "Learners"], fits, words=3),
    ]


def weights(results: RunResults) -> Table:
    """The table of each stage's weights."""
    lines = [
        {
            "Target": stage["target"],
            "Stage": stage["stage"],
            "At risk": f"{stage['at_risk']:,}",
            "Following": f"{stage['following']:,}",
            "Effective size": f"{stage['effective_size']:,.0f}",
            "Largest weight": rounded(stage["largest_weight"]),
            "Capped": f"{stage['share_capped']:.2%}",
            "Poor overlap": f"{stage['share_poor_overlap']:.1%}",
        }
        for stage in results.diagnostics["weights"]
    ]
    return Table.of(lines, words=2)


def balance(results: RunResults, label: Callable[[str], str] = str) -> Table:
    """The features that the weights balance worst."""
    worst = sorted(results.diagnostics["balance"], key=lambda r: -abs(r["difference"] or 0))[:_MOST_FEATURES]
    keys = ("unweighted", "difference", "std_error")
    rows = [
        [r["target"], r["stage"], label(r["feature"]), *(rounded(r.get(key), 3) for key in keys)]
        for r in worst
    ]
    return Table(["Target", "Stage", "Feature", "Before weighting", "Difference", "Std. error"], rows, 3)


def influential(results: RunResults) -> Table:
    """Row numbers are row-level data, so this is for the report and never for the Prefect server."""
    rows = []
    for entry in results.diagnostics.get("influential", [])[:_MOST_ESTIMATES]:
        error = entry["std_error"]
        for row, change in zip(entry["input_rows"], entry["changes"], strict=True):
            numbers = [rounded(change, decimals_for([error], _DIGITS)), rounded(change / error, 2)]
            rows.append([entry["row"], f"{row:,}", *numbers])
    return Table(["Estimate", "Input row", "Change without it", "In std. errors"], rows)


def learners(results: RunResults) -> Table:
    """The table of each stack's members."""
    rows = [
        [r["nuisance"], r["learner"], f"{r['weight']:.2f}", rounded(r["held_out_loss"])]
        for r in results.diagnostics["learners"]
    ]
    return Table(["Nuisance", "Learner", "Weight", "Held-out loss"], rows, 2)
