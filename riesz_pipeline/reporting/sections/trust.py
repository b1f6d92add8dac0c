"""How far to trust the answer: the warnings, hidden confounding, and the assumptions."""

from collections.abc import Iterator

from riesz_pipeline.reporting import monitoring, sensitivity
from riesz_pipeline.reporting.blocks import Block, Heading, Items, Paragraph, Picture
from riesz_pipeline.reporting.confounding import confounded, is_a_trial
from riesz_pipeline.reporting.prose import in_prose
from riesz_pipeline.reporting.scenario_view import ScenarioView
from riesz_pipeline.results.run import RunResults


def trust(results: RunResults, shown: ScenarioView) -> Iterator[Block]:
    """`results` are the whole run's, and `shown` is its main scenario."""
    yield Heading("How far to trust it")
    for alert in monitoring.alerts(results):
        yield Paragraph("", alert, "warning")
    yield from warned(results, shown)
    if not results.warnings:
        yield Paragraph("The checks of the data, of overlap and of the fits gave no warnings.")
    if sentences := sensitivity.sentences(shown.results, most=4):
        yield Heading("Unmeasured confounding", 3)
        if is_a_trial(shown.study):
            yield from _in_a_trial(shown)
        yield from map(Paragraph, sentences)
    yield Heading("What it assumes", 3)
    yield Items(assumptions(shown))


def _in_a_trial(shown: ScenarioView) -> Iterator[Block]:
    """A study may still ask what confounding of its randomised treatment would do."""
    parts = confounded(shown.results)
    if parts and "treatment" not in shown.study.get("sensitivity", {}).get("confounds", ()):
        yield Paragraph(
            f"Randomisation protects the assignment to arms. These figures are about {in_prose(parts)}."
        )


def bounds(results: RunResults) -> Iterator[Block]:
    """The tables and contours of a study that asks for `sensitivity`."""
    if tables := sensitivity.tables(results):
        yield Heading("Bounds under unmeasured confounding")
        yield from tables
        yield Picture("Sensitivity", "How far confounders of each strength could move the estimate.")


def warned(results: RunResults, shown: ScenarioView) -> Iterator[Block]:
    """Each warning, with what to do about it."""
    for warning in results.warnings:
        remedy = f" What to do: {warning['remedy']}" if warning.get("remedy") else ""
        yield Paragraph(
            shown.labelled(warning["message"]) + remedy, f"Warning ({warning['where']}).", "warning"
        )


def assumptions(shown: ScenarioView) -> list[str]:
    """Each assumption once. One that only some estimands need names them."""
    users: dict[str, list[str]] = {}
    specs = shown.study["estimands"]
    # An estimand that is made of others has their assumptions, and says so first.
    derived = {name for name, about in shown.estimands.items() if about.get("parts")}
    for name, about in shown.estimands.items():
        for assumption in about["assumptions"][name in derived :]:
            users.setdefault(assumption, []).append(name)
    return [
        assumption if set(names) >= specs.keys() - derived else f"{assumption} For {in_prose(names, 8)}."
        for assumption, names in users.items()
    ]
