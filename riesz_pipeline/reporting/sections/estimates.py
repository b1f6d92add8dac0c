"""Every estimate beside its crude one, the tests of variation, and the scenarios."""

from collections.abc import Iterable, Iterator
from itertools import chain

from riesz_pipeline.reporting import tables
from riesz_pipeline.reporting.blocks import Block, Details, Heading, Items, Paragraph, Picture, Table
from riesz_pipeline.reporting.confounding import robustness_note
from riesz_pipeline.reporting.prose import with_unit
from riesz_pipeline.reporting.rounding import p_value, share
from riesz_pipeline.reporting.scenario_view import ESTIMATORS, ScenarioView, identity
from riesz_pipeline.reporting.sections.trust import assumptions
from riesz_pipeline.results.run import RunResults

_CAPTIONS = {
    "Estimates": "The estimates, with their confidence intervals. Any dashed line marks no effect.",
    "Risk curves": "The risk under each strategy.",
}


def estimates(shown: ScenarioView, figures: Iterable[str]) -> Iterator[Block]:
    """The section of estimates. `figures` are the titles of the figures that the report has."""
    yield Heading("Estimates")
    yield estimates_table([shown])
    yield Items(meanings(shown))
    yield from _variation(shown)
    for title in figures:
        if title.startswith(("Estimates", "Risk curves", "Curve", "Trend")):
            yield Picture(title, _CAPTIONS.get(title) or _caption(shown, title))


def _caption(shown: ScenarioView, title: str) -> str:
    """One estimand's curve is told by its definition."""
    about = shown.estimands.get(title.removeprefix("Curve: ")) if title.startswith("Curve: ") else None
    return str(about["words"]) if about else f"{title.replace('_', ' ')}."


def meanings(shown: ScenarioView) -> list[str]:
    """Each estimand's name, with its definition."""
    return [f"{name.replace('_', ' ')}: {about['words']}" for name, about in shown.estimands.items()]


def estimates_table(scenarios: list[ScenarioView], *, last_only: bool = False) -> Table:
    """The estimates of one scenario or of several, in the reader's units."""
    rows = [
        (shown, row)
        for shown in scenarios
        for row in shown.adjusted(chain(*shown.last_rows.values()) if last_only else shown.results.estimates)
    ]
    levels = {shown.level for shown in scenarios}
    level = f"{levels.pop()} CI" if len(levels) == 1 else "each scenario's CI"
    several = len({row["estimator"] for _, row in rows}) > 1
    is_adjusted = any(shown.crude for shown in scenarios)
    lines = []
    for shown, row in rows:
        name = (
            shown.name(row, with_scenario=len(scenarios) > 1) + f", {ESTIMATORS[row['estimator']]}" * several
        )
        crude = shown.crude.get(identity(row))
        line = {
            "Estimand": with_unit(name, shown.scale(row).unit),
            f"{'Adjusted' if is_adjusted else 'Estimate'} ({level})": shown.estimate(row),
            "p": p_value(row.get("p_value")),
            # This comes after the adjusted estimate, so that a narrow screen never shows it alone.
            f"Crude ({level})": shown.estimate(row, of=crude) if crude else "",
            "Family's interval": shown.interval(row, "family"),
            "Adjusted p": p_value(row.get("p_adjusted")),
            "Confidence sequence": shown.interval(row, "sequence"),
            "Robustness value": share(row.get("robustness_value")),
        }
        lines.append(line)
    title = "Adjusted and crude estimates" if is_adjusted else "Estimates"
    notes = ["Crude estimates adjust for no covariate."] * is_adjusted
    note = " ".join([*notes, robustness_note(shown.results for shown in scenarios)]).strip()
    return Table.of(lines)._replace(title=title, note=note)


def _variation(shown: ScenarioView) -> Iterator[Table]:
    tests, contrasts = [], []
    for test in (test for test in shown.results.tests if test["estimator"] == shown.estimators[0]):
        name = shown.name({"estimand": test["estimand"]} | test["within"])
        tests.append({"No variation in": name} | tables.wald_cells(test))
        for row in test.get("contrasts", []):
            scale = shown.scale(row)
            unit = "ratio" if scale.null == 1 else "percentage points" if scale.factor == 100 else scale.unit
            contrasts.append(
                [with_unit(shown.name(row), unit), shown.estimate(row), p_value(row.get("p_value"))]
            )
    yield Table.of(tests, words=2)._replace(title="Tests of no variation")
    yield Table(["Subgroup", f"Contrast ({shown.level} CI)", "p"], contrasts, 1, "Against the first subgroup")


def scenarios(results: RunResults) -> Iterator[Block]:
    """The scenarios' rows at the last horizon side by side, and then each one's own account."""
    if not results.scenarios:
        return
    each = ScenarioView.each(results)
    yield Heading("Scenarios")
    yield Paragraph("The other sections are about the main scenario, but for the warnings and the bounds.")
    yield tables.scenarios(results)._replace(title="What each scenario changes")
    yield estimates_table(each, last_only=True)._replace(title="Estimates in each scenario")
    yield Picture("Scenarios", "The estimates in each scenario, with their confidence intervals.")
    for shown in each[1:]:
        own = estimates_table([shown])._replace(title="")
        untitled = [own, tables.prepared(shown.data), tables.data(shown.data), tables.weights(shown.results)]
        yield Details(shown.scenario, [Items(meanings(shown)), Items(assumptions(shown)), *untitled])
