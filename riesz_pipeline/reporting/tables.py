"""Results as tables of text, shared by the terminal, the report and the Prefect artifacts."""

from collections.abc import Callable
from math import floor, log10
from statistics import median
from typing import NamedTuple

from riesz_pipeline.errors import listed
from riesz_pipeline.records import Published
from riesz_pipeline.reporting.confounding import robustness_note
from riesz_pipeline.results.names import row_title
from riesz_pipeline.results.run import RunResults
from riesz_pipeline.study.fields import as_list

_ACTIONS = {"drop": "dropped", "impute": "imputed", "censor": "censored", "unsample": "not sampled"}
_MOST_NAMES = 8
_NEGLIGIBLE = 1e-4


class Table(NamedTuple):
    """Cells of plain text, which each output escapes in its own way."""

    header: list[str]
    rows: list[list[str]]
    # How many of the first columns are words. The rest are numbers.
    words: int = 1
    title: str = ""
    note: str = ""
    # Headings over runs of columns, each with its width, from the first column on.
    spans: tuple[tuple[str, int], ...] = ()

    def shares(self, letters: int) -> list[float]:
        """Each column's share of a page that is so many letters wide. Words wrap, and numbers don't."""
        longest_words = (max(map(len, title.split()), default=0) for title in self.header)
        widths = [
            3 + max([least, *(len(row[j]) for row in self.rows)]) for j, least in enumerate(longest_words)
        ]
        room = max(16, letters - sum(widths[self.words :]) - 22 * (self.words - 1))
        widths[: self.words] = [min(width, room) for width in widths[: self.words]]
        return [width / sum(widths) for width in widths]


def number(value: float | None, error: float | None = None) -> str:
    """Given a standard error, rounds to its third significant digit."""
    if value is None:
        return "–"
    if error and 1e-7 < error < 1e9:
        return f"{value:z,.{max(0, 2 - floor(log10(error)))}f}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:z.4g}"


def share(value: float | None) -> str:
    """As a percentage with two significant digits, or nothing."""
    if value is None:
        return ""
    return "<0.01%" if 0 < value < 1e-4 else f"{value:.1%}" if value > 0.99 else f"{100 * value:.2g}%"


def estimates(results: RunResults) -> Table:
    """The result rows. Tests, bands and families each add columns if any row has them."""
    levels = {
        each.provenance["study"]["confidence"] for each in (results, *results.scenarios.values()) if each
    }
    percent = f"{levels.pop() * 100:g}%" if len(levels) == 1 else "Each scenario's"
    precision = _precision(results.estimates)
    columns: dict[str, Callable[[Published], str]] = {
        "Estimate": lambda row: number(row["estimate"], precision(row)),
        "Std. error": lambda row: number(row["std_error"], precision(row)),
        f"{percent} interval": lambda row: _interval(row, "ci", precision(row)),
        "p": lambda row: p_value(row.get("p_value")),
        "Simultaneous band": lambda row: _interval(row, "band", precision(row)),
        "Family's interval": lambda row: _interval(row, "family", precision(row)),
        "Adjusted p": lambda row: p_value(row.get("p_adjusted")),
        "Interval by": interval_method,
        "Robustness value": lambda row: share(row.get("robustness_value")),
    }
    cells = {title: list(map(cell, results.estimates)) for title, cell in columns.items()}
    cells = {title: column for title, column in cells.items() if any(column)}
    rows = []
    for position, row in enumerate(results.estimates):
        rows.append([row_title(row), row["estimator"], *(column[position] for column in cells.values())])
    note = robustness_note(filter(None, results.scenarios.values() or [results]))
    return Table(["Estimand", "Estimator", *cells], rows, words=2, note=note)


def joint_tests(results: RunResults) -> list[Table]:
    """The tests of no variation, and the contrasts between subgroups, if there are any."""
    tests, contrasts = [], []
    for test in results.tests:
        title = row_title({"estimand": test["estimand"]} | test["within"])
        across = "subgroups" if test["across"] == "subgroup" else "features"
        numbers = [number(test["statistic"], 1), str(test["df"]), p_value(test["p_value"])]
        tests.append([title, test["estimator"], across, *numbers])
        for row in test.get("contrasts", []):
            numbers = [
                number(row["estimate"], row["std_error"]),
                _interval(row, "ci", spread(row)),
                p_value(row.get("p_value")),
            ]
            contrasts.append([row_title(row), row["estimator"], *numbers])
    made = [
        Table(["No variation in", "Estimator", "Across", "Wald", "df", "p"], tests, words=3),
        Table(["Against the first subgroup", "Estimator", "Contrast", "Interval", "p"], contrasts, words=2),
    ]
    return [table for table in made if table.rows]


def spread(row: Published) -> float:
    """The standard error. Where an arm may have no events, the interval says more of the precision."""
    error = float(row["std_error"] or 0)
    known = [row[key] for key in ("ci_lower", "estimate", "ci_upper") if row.get(key) is not None]
    quarter = float(max(known) - min(known)) / 4 if known else 0.0
    # With no events, a ratio and its standard error are both zero but for the fit's rounding error.
    is_scored = row.get("interval") in ("wilson", "newcombe") or error < _NEGLIGIBLE * min(quarter, 1)
    return quarter if is_scored else error


def limits(row: Published, kind: str) -> dict[str, float | None]:
    """One pair of limits by their ends, with None for an empty one. A row may lack the whole pair."""
    has_any = kind == "ci" or f"{kind}_lower" in row or f"{kind}_upper" in row
    return {end: row.get(f"{kind}_{end}") for end in ("lower", "upper")} if has_any else {}


def _precision(rows: list[Published]) -> Callable[[Published], float]:
    """An estimand's rows are rounded alike, but for one that is far more precise than the rest."""

    def key(row: Published) -> tuple[object, ...]:
        return row.get("scenario"), row["estimand"], row.get("term")

    spreads: dict[object, list[float]] = {}
    for row in rows:
        spreads.setdefault(key(row), []).append(spread(row))
    typical = {name: median(own) for name, own in spreads.items()}
    return lambda row: typical[key(row)] if spread(row) > typical[key(row)] / 30 else spread(row)


def _interval(row: Published, kind: str, error: float) -> str:
    # Results from a release that named no method left an undefined limit empty too.
    ends = {"lower": "−∞", "upper": "∞"} if "interval" in row else {"lower": "–", "upper": "–"}
    pair = limits(row, kind).items()
    return " to ".join(ends[end] if limit is None else number(limit, error) for end, limit in pair)


def p_value(p: float | None) -> str:
    if p is None:
        return ""
    return "<0.0001" if p < 0.0001 else f"{p:.2g}"


def interval_method(row: Published) -> str:
    """Nothing for the usual normal interval."""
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
    made = [
        Table(["Role", "Read as", "Columns"], types, words=3),
        Table(["Treatment", "Support"], treatments, words=2),
        Table(["Period", "Censored", "Units"], censoring, words=2),
        Table(["Nuisance", "Given", "Learners"], fits, words=3),
    ]
    return [table for table in made if table.rows]


def weights(results: RunResults) -> Table:
    """Each stage's weights."""
    rows = [
        [
            r["target"],
            r["stage"],
            f"{r['at_risk']:,}",
            f"{r['following']:,}",
            f"{r['effective_size']:,.0f}",
            number(r["largest_weight"]),
            f"{r['share_capped']:.2%}",
            f"{r['share_poor_overlap']:.1%}",
        ]
        for r in results.diagnostics["weights"]
    ]
    return Table(
        [
            "Target",
            "Stage",
            "At risk",
            "Following",
            "Effective size",
            "Largest weight",
            "Capped",
            "Poor overlap",
        ],
        rows,
        2,
    )


def balance(results: RunResults, *, most: int = 20) -> Table:
    """The features that the weights balance worst."""
    worst = sorted(results.diagnostics["balance"], key=lambda r: -abs(r["difference"] or 0))[:most]
    keys = ("unweighted", "difference", "std_error")
    rows = [
        [r["target"], r["stage"], r["feature"], *(number(r.get(key), 0.1) for key in keys)] for r in worst
    ]
    return Table(["Target", "Stage", "Feature", "Before weighting", "Difference", "Std. error"], rows, 3)


def influential(results: RunResults, *, most: int = 40) -> Table:
    """Row numbers are row-level data, so this is for the report and never for the Prefect server."""
    rows = [
        [entry["row"], f"{row:,}", number(change, entry["std_error"]), number(change / entry["std_error"], 1)]
        for entry in results.diagnostics.get("influential", [])[:most]
        for row, change in zip(entry["input_rows"], entry["changes"], strict=True)
    ]
    return Table(["Estimate", "Input row", "Change without it", "In std. errors"], rows)


def learners(results: RunResults) -> Table:
    """Each stack's members."""
    rows = [
        [r["nuisance"], r["learner"], f"{r['weight']:.2f}", number(r["held_out_loss"])]
        for r in results.diagnostics["learners"]
    ]
    return Table(["Nuisance", "Learner", "Weight", "Held-out loss"], rows, 2)
