"""Which figures a set of results gets, and their titles. `figures/` draws them."""

from collections.abc import Callable
from functools import partial
from itertools import chain

from matplotlib.figure import Figure

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.figures.canvas import COLOURS
from riesz_pipeline.reporting.figures.curves import curve_figure
from riesz_pipeline.reporting.figures.fits import calibration, overlap
from riesz_pipeline.reporting.figures.forest import Line, forest
from riesz_pipeline.reporting.figures.over_time import over_time
from riesz_pipeline.reporting.figures.participants import participants
from riesz_pipeline.reporting.figures.risk_curves import arm_figures
from riesz_pipeline.reporting.figures.sensitivity import contours
from riesz_pipeline.reporting.figures.weights import balance, weights
from riesz_pipeline.reporting.scales import Scale, varying_axes
from riesz_pipeline.reporting.scenario_view import (
    ESTIMATORS,
    ScenarioView,
    at_last_horizon,
    identity,
)
from riesz_pipeline.results.disclosure import disclosable
from riesz_pipeline.results.names import grouped
from riesz_pipeline.results.run import RunResults, record_of

# Each figure by its title, as the call that draws it.
Drawings = dict[str, Callable[[], Figure]]


def drawings(results: RunResults) -> Drawings:
    """Every figure, from the contents of results.json alone."""
    results = disclosable(results)
    each = ScenarioView.each(results)
    made: Drawings = {"Scenarios": partial(_scenarios, each)} if results.scenarios else {}
    made |= _of_estimates(each[0]) | _of_diagnostics(each[0])
    if len(looks := record_of(results).get("looks", [])) > 1:
        made["History"] = partial(over_time, looks, len(results.estimates))
    return made


def for_the_report(results: RunResults) -> Drawings:
    """The figures, without a curve that shares its axes with others in another figure."""
    shown = ScenarioView.each(disclosable(results))[0]
    shared = [name for names in _sharing_axes(shown).values() for name in names]
    if len(shown.estimators) == 1:
        shared += [arm["estimand"] for arm in shown.diagnostics.get("arms", []) if "part" not in arm]
    return {
        title: draw
        for title, draw in drawings(results).items()
        if title.removeprefix("Curve: ") not in shared or not title.startswith("Curve: ")
    }


def _line(shown: ScenarioView, row: Published, *, with_scenario: bool = False) -> Line:
    several = len(set(shown.estimators) - {"unadjusted"}) > 1
    label = shown.name(row, with_scenario=with_scenario) + f", {ESTIMATORS[row['estimator']]}" * several
    return Line(label, shown.estimate(row), row, None if with_scenario else shown.crude.get(identity(row)))


def _scenarios(each: list[ScenarioView]) -> Figure:
    """One forest plot, where the scenarios' like rows stand together. Risks are at their last horizon."""
    by_scale: dict[Scale, dict[object, list[Line]]] = {}
    for shown in each:
        for row in chain(*at_last_horizon(shown.adjusted(shown.results.estimates)).values()):
            alike = by_scale.setdefault(shown.scale(row), {})
            alike.setdefault((identity(row), row["estimator"]), []).append(
                _line(shown, row, with_scenario=True)
            )
    return forest({scale: list(chain(*own.values())) for scale, own in by_scale.items()})


def _by_scale(shown: ScenarioView) -> dict[tuple[str, Scale], list[Published]]:
    return grouped(shown.results.estimates, lambda row: (row["estimand"], shown.scale(row)))


def _of_estimates(shown: ScenarioView) -> Drawings:
    single: dict[Scale, list[Line]] = {}
    curves: Drawings = {}
    for (name, scale), rows in _by_scale(shown).items():
        is_trend = rows[0].get("term") == "trend"
        if varying_axes(rows):
            title = f"{'Trend' if is_trend else 'Curve'}: {name}"
            title = f"{title}, {scale.label.lower()}" if title in curves else title
            curves[title] = partial(curve_figure, rows, scale, shown)
        elif not is_trend:
            single.setdefault(scale, []).extend(_line(shown, row) for row in shown.adjusted(rows))
    for (scale, _), names in _sharing_axes(shown).items():
        rows = [row for row in shown.results.estimates if row["estimand"] in names]
        curves[f"Curves: {', '.join(names)}"] = partial(curve_figure, rows, scale, shown)
    return ({"Estimates": partial(forest, single)} if single else {}) | arm_figures(shown) | curves


def _sharing_axes(shown: ScenarioView) -> dict[tuple[Scale, str], list[str]]:
    """Plain curves on one scale, such as two policies' quantiles. Risks have a figure of their own."""
    alike: dict[tuple[Scale, str], list[str]] = {}
    for (name, scale), rows in _by_scale(shown).items():
        axes, is_plain = varying_axes(rows), not any({"term", "subgroup"} & row.keys() for row in rows)
        if len(axes) == 1 and is_plain and scale.dimension and scale.label != "Risk":
            alike.setdefault((scale, axes[0]), []).append(name)
    return {
        key: names for key, names in alike.items() if 1 < len(names) <= len(COLOURS) // len(shown.estimators)
    }


def _of_diagnostics(shown: ScenarioView) -> Drawings:
    found, made = shown.diagnostics, Drawings()
    if shown.data.get("prepared") or "baseline" in found:
        made["Participants"] = partial(participants, shown)
    if found.get("sensitivity") and "sensitivity" in shown.study:
        made["Sensitivity"] = partial(contours, shown)
    for title, draw in (("Overlap", overlap), ("Calibration", calibration)):
        if found.get(title.lower()):
            made[title] = partial(draw, found[title.lower()])
    if found["weights"]:
        made["Weights"] = partial(weights, found["weights"])
        made["Balance"] = partial(balance, found["balance"], shown.feature)
    return made
