"""Every estimate beside its crude one, the tests of variation, and the scenarios."""

from collections.abc import Callable, Iterable, Iterator

from riesz_pipeline.records import Published
from riesz_pipeline.reporting import tables
from riesz_pipeline.reporting.blocks import Block, Details, Heading, Items, Paragraph, Picture
from riesz_pipeline.reporting.confounding import robustness_note
from riesz_pipeline.reporting.scenario_view import ESTIMATORS, ScenarioView, identity
from riesz_pipeline.reporting.sections.trust import assumptions
from riesz_pipeline.reporting.tables import Table, p_value, share
from riesz_pipeline.results.run import RunResults

_CAPTIONS = {
    "Estimates": "The estimates, with their confidence intervals. Any dashed line marks no effect.",
    "Risk curves": "The risk under each strategy.",
}


def estimates(shown: ScenarioView, figures: Iterable[str]) -> Iterator[Block]:
    """`figures` are the titles of those that the report has."""
    yield Heading("Estimates")
    yield estimates_table([shown])
    yield Items(meanings(shown))
    yield from _variation(shown)
    for title in figures:
        if title.startswith(("Estimates", "Risk curves", "Curve", "Trend")):
            yield Picture(title, _CAPTIONS.get(title) or _caption(shown, title))


def _caption(shown: ScenarioView, title: str) -> str:
    """One estimand's curve is told by its definition."""
    about = (
        shown.results.estimands.get(title.removeprefix("Curve: ")) if title.startswith("Curve: ") else None
    )
    return str(about["words"]) if about else f"{title.replace('_', ' ')}."


def meanings(shown: ScenarioView) -> list[str]:
    """Each estimand's name, with its definition."""
    return [f"{name.replace('_', ' ')}: {about['words']}" for name, about in shown.results.estimands.items()]


def estimates_table(scenarios: list[ScenarioView], *, last_only: bool = False) -> Table:
    """Of one scenario or of several. A column that no row fills is left out."""
    lines = []
    for shown in scenarios:
        rows = (
            [row for own in shown.last_rows.values() for row in own] if last_only else shown.results.estimates
        )
        rows = [row for row in rows if row["estimator"] != "unadjusted" or not shown.adjusts]
        lines += [(shown, row) for row in rows]
    levels = {shown.level for shown in scenarios}
    level = f"{levels.pop()} CI" if len(levels) == 1 else "each scenario's CI"
    several = len({row["estimator"] for _, row in lines}) > 1

    def name(shown: ScenarioView, row: Published) -> str:
        unit = shown.scale(row).unit
        estimator = f", {ESTIMATORS[row['estimator']]}" * several
        return shown.name(row, with_scenario=len(scenarios) > 1) + estimator + f" ({unit})" * bool(unit)

    def crude(shown: ScenarioView, row: Published) -> str:
        return shown.estimate(row, of=shown.crude[identity(row)]) if identity(row) in shown.crude else ""

    is_adjusted = any(shown.crude for shown in scenarios)
    columns: dict[str, Callable[[ScenarioView, Published], str]] = {
        "Estimand": name,
        f"{'Adjusted' if is_adjusted else 'Estimate'} ({level})": ScenarioView.estimate,
        "p": lambda _, row: p_value(row.get("p_value")),
        # This comes after the adjusted estimate, so that a narrow screen never shows it alone.
        f"Crude ({level})": crude,
        "Family's interval": lambda shown, row: shown.interval(row, "family"),
        "Adjusted p": lambda _, row: p_value(row.get("p_adjusted")),
        "Confidence sequence": lambda shown, row: shown.interval(row, "sequence"),
        "Robustness value": lambda _, row: share(row.get("robustness_value")),
    }
    cells = {title: [cell(*line) for line in lines] for title, cell in columns.items()}
    cells = {title: column for title, column in cells.items() if any(column)}
    title = "Adjusted and crude estimates" if is_adjusted else "Estimates"
    notes = ["Crude estimates adjust for no covariate."] * is_adjusted
    note = " ".join([*notes, robustness_note(shown.results for shown in scenarios)]).strip()
    return Table(
        list(cells), [list(row) for row in zip(*cells.values(), strict=True)], title=title, note=note
    )


def _variation(shown: ScenarioView) -> Iterator[Table]:
    tests, contrasts = [], []
    for test in (test for test in shown.results.tests if test["estimator"] == shown.estimators[0]):
        across = "subgroups" if test["across"] == "subgroup" else "features"
        numbers = [tables.number(test["statistic"], 1), str(test["df"]), p_value(test["p_value"])]
        tests.append([shown.name({"estimand": test["estimand"]} | test["within"]), across, *numbers])
        for row in test.get("contrasts", []):
            scale = shown.scale(row)
            unit = "ratio" if scale.null == 1 else "percentage points" if scale.factor == 100 else scale.unit
            name = shown.name(row) + f" ({unit})" * bool(unit)
            contrasts.append([name, shown.estimate(row), p_value(row.get("p_value"))])
    if tests:
        yield Table(["No variation in", "Across", "Wald", "df", "p"], tests, 2, "Tests of no variation")
    if contrasts:
        yield Table(
            ["Subgroup", f"Contrast ({shown.level} CI)", "p"], contrasts, 1, "Against the first subgroup"
        )


def scenarios(results: RunResults) -> Iterator[Block]:
    """Their rows at the last horizon side by side, and then each one's own account."""
    if not results.scenarios:
        return
    each = ScenarioView.each(results)
    yield Heading("Scenarios")
    yield Paragraph("The other sections are about the main scenario, but for the warnings and the bounds.")
    yield tables.scenarios(results)._replace(title="What each scenario changes")
    yield estimates_table(each, last_only=True)._replace(title="Estimates in each scenario")
    yield Picture("Scenarios", "The estimates in each scenario, with their confidence intervals.")
    for shown in each[1:]:
        data = shown.diagnostics["data"]
        own = (
            estimates_table([shown]),
            tables.prepared(data),
            tables.data(data),
            tables.weights(shown.results),
        )
        untitled = [table._replace(title="") for table in own if table.rows]
        yield Details(shown.scenario, [Items(meanings(shown)), Items(assumptions(shown)), *untitled])
