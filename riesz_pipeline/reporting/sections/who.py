"""Who was studied: the flow diagram, the counts, and Table 1."""

from collections.abc import Iterator, Mapping

from riesz_pipeline.records import Published
from riesz_pipeline.reporting import tables
from riesz_pipeline.reporting.blocks import Block, Heading, Paragraph, Picture, Table
from riesz_pipeline.reporting.prose import capital
from riesz_pipeline.reporting.rounding import decimals_for, typeset
from riesz_pipeline.reporting.scenario_view import ScenarioView
from riesz_pipeline.results.disclosure import Count

_COUNTS = {
    "events": "Events",
    "competing_events": "Competing events",
    "censored": "Censored",
    "effective_size": "Effective size after weighting",
}


def who(shown: ScenarioView) -> Iterator[Block]:
    """The section on who was studied. Results that hold no Table 1 say how to get it."""
    yield Heading("Who was studied")
    yield Picture("Participants", "From the rows that were read to those analysed.")
    baseline = shown.diagnostics.get("baseline")
    if not baseline:
        yield tables.data(shown.data)._replace(title="Counts")
        yield Paragraph(
            "Table 1 and the crude estimates need a run with `out`, or a study with `report`.", style="quiet"
        )
        return
    if baseline["characteristics"]:
        yield _table_one(shown, baseline)
    groups = baseline["groups"]
    sizes = {"units": capital(shown.units), "people": capital(shown.participants)}
    rows = [
        [title, *(f"{group[key]:,.0f}" if key in group else "–" for group in groups)]
        for key, title in (sizes | _COUNTS).items()
        if any(key in group for group in groups)
    ]
    title, note = f"Counts{_by(shown, baseline)}", _counts_note(shown, baseline)
    yield Table(["", *_arms(shown, baseline)], rows, title=title, note=note)


def _counts_note(shown: ScenarioView, baseline: Published) -> str:
    until, data = shown.last_horizon.removeprefix("by "), shown.data
    sentences = {
        f"Events and censoring are counted up to {until}.": baseline.get("to_last_horizon") and until,
        "Events and censoring are counted over all follow-up.": "events" in data
        and not baseline.get("to_last_horizon"),
        "An event counts under the first treatment, whatever followed it.": baseline["treatment"]
        and baseline.get("to_last_horizon")
        and len(shown.inferred["treatments"]) > 1,
        "These are the units of phase two.": data["sampled"],
    }
    return _those_that_hold(sentences | _on_the_units(shown))


def _on_the_units(shown: ScenarioView) -> dict[str, object]:
    return {
        f"Some {shown.participants} have several records, which may be in different columns. Each record "
        "counts separately.": "people" in shown.data,
        "The data is the first imputed copy.": "imputation" in shown.study["columns"],
    }


def _those_that_hold(sentences: Mapping[str, object]) -> str:
    return " ".join(sentence for sentence, holds in sentences.items() if holds)


def _by(shown: ScenarioView, baseline: Published) -> str:
    if not baseline["treatment"]:
        return ""
    return f", by {shown.wording.treatment}" + " in the first period" * (
        len(shown.inferred["treatments"]) > 1
    )


def _arms(shown: ScenarioView, baseline: Published) -> list[str]:
    if not baseline["treatment"]:
        return ["All"]
    names = (shown.wording.level(baseline["treatment"], group["level"]) for group in baseline["groups"])
    return [name if name[:1].isalpha() else f"{shown.wording.treatment} = {name}" for name in names]


def _table_one(shown: ScenarioView, baseline: Published) -> Table:
    groups, compared = baseline["groups"], len(baseline["groups"]) > 1
    sides = ["before", "after"] if baseline["weighted_for"] else ["before"]
    arms = _arms(shown, baseline) + ["SMD"] * compared
    sizes = [f"{group['units']:,}" for group in groups] + [""] * compared
    rows = [[capital(shown.units), *sizes, *[""] * len(arms) * (len(sides) - 1)]]
    entries = baseline["characteristics"]
    for entry, following in zip(entries, [*(each["column"] for each in entries[1:]), None], strict=True):
        name, level = shown.wording.with_unit(entry["column"]), entry["level"]
        row = [name if level is None else f"{name}: {shown.wording.level(entry['column'], level)}"]
        for side in sides:
            cells = [_cell(shown, entry, side, k, group["units"]) for k, group in enumerate(groups)]
            is_hidden = any(cell.startswith(("<", ">", "–")) for cell in cells)
            row += cells + [typeset(None if is_hidden else entry[f"difference_{side}"], 2)] * compared
        rows.append(row)
        if any(entry["missing"]) and following != entry["column"]:
            missing = [
                f"{shown.wording.column(entry['column'])}: missing",
                *(f"{n:,}" for n in entry["missing"]),
            ]
            rows.append(missing + [""] * (len(row) - len(missing)))
    spans = (("", 1), ("Before weighting", len(arms)), ("After weighting", len(arms))) if sides[1:] else ()
    title = f"Baseline characteristics{_by(shown, baseline)}"
    return Table(["", *arms * len(sides)], rows, title=title, note=_note(shown, baseline), spans=spans)


def _cell(shown: ScenarioView, entry: Published, side: str, k: int, units: int) -> str:
    """`mean (SD)`, `count (%)`, or after weighting the percentage alone."""
    moments, known = entry[side][k], units - entry["missing"][k]
    if moments["mean"] is None or (isinstance(known, Count) and known.is_small):
        return "–"
    if entry["counts"] is None:
        if isinstance(known, Count) and _implied_count(entry, k, known).is_small:
            return "–"
        decimals = decimals_for(each["sd"] and each["sd"] / 3 for each in entry["before"])
        return f"{typeset(moments['mean'], decimals)} ({typeset(moments['sd'], decimals)})"
    count, percentage = entry["counts"][k], f"{moments['mean']:.1%}"
    if isinstance(count, Count) and isinstance(known, Count):
        if count.is_small or (known - count).is_small:
            return format(count) if count.is_small and side == "before" else "–"
        # An exact percentage would undo the rounding.
        is_plain = side == "before" and not _has_design_weights(shown)
        percentage = f"{count.nearest / known.nearest if is_plain else moments['mean']:.0%}"
    return f"{count:,} ({percentage})" if side == "before" else percentage


def _implied_count(entry: Published, k: int, known: Count) -> Count:
    """Results that don't record it get a bound: at least n · mean² / E[x²] values are not zero."""
    if entry.get("implied_counts"):
        return Count(entry["implied_counts"][k], known.floor)
    mean, sd = entry["before"][k]["mean"], entry["before"][k]["sd"]
    return Count(int(int(known) * mean**2 / (mean**2 + sd**2)) if sd else 0, known.floor)


def _has_design_weights(shown: ScenarioView) -> bool:
    return "weights" in shown.study["columns"] or "two_phase" in shown.study


def _note(shown: ScenarioView, baseline: Published) -> str:
    arms, left_out = len(baseline["groups"]), baseline["left_out"]
    sentences = {
        "Cells are mean (SD), or count (%), among those with the covariate recorded.": True,
        "SMD is the absolute standardised mean difference.": arms == 2,
        "SMD is the largest standardised mean difference between two arms.": arms > 2,
        f"The weights are those of “{baseline['weighted_for']}”, at baseline.": baseline["weighted_for"],
        "All but the counts use the sampling weights.": _has_design_weights(shown),
        "The units are those of phase two.": "two_phase" in shown.study,
        **_on_the_units(shown),
        f"{left_out:,} covariates are not shown: dates, long factors, and any past 200 rows.": left_out,
    }
    return _those_that_hold(sentences)
