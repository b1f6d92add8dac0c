"""The table of rows: each unit's fold, fitted probabilities, weights and predictions."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from riesz_pipeline.arrays import Array, only_on
from riesz_pipeline.dataset.formulas import OBSERVED, Formula
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.graph.tasks import ROW_PREFIX
from riesz_pipeline.nuisances.base import Need
from riesz_pipeline.nuisances.pooled import PooledProbability
from riesz_pipeline.nuisances.regression import Regression
from riesz_pipeline.results.estimates import Finished

MOST_CELLS = 10_000_000


def keeps_rows(plans: Sequence[Plan]) -> bool:
    """Whether the run makes the table. A stage has four columns and a fit or two, and a target two more."""
    study = plans[0].study
    if study.row_table != "auto":
        return study.row_table
    columns = sum(5 * len(target.chain.stages) + 2 for plan in plans for target in plan.targets.values())
    return plans[0].validated.data.size * columns * study.repeats <= MOST_CELLS


def probabilities(plan: Plan) -> list[Need]:
    """The fitted propensities and chances of staying, behind the weights at the observed rows."""
    needs = (need for weighting in plan.diagnosed for need in weighting.needs())
    return [need for need in dict.fromkeys(needs) if isinstance(need[0], Regression | PooledProbability)]


def row_table(finished: Sequence[Finished]) -> pd.DataFrame:
    """A row for each input row or, where people have several, for each person's first."""
    validated = finished[0].graph.plan.validated
    positions = validated.positions
    columns: dict[str, object] = {"row": validated.row_numbers(positions)}
    named: list[tuple[str, object]] = [
        (n, cells.take(np.asarray(positions)).to_pandas()) for n, cells in validated.ids.items()
    ]
    named.append(("survey weight", validated.in_input_order(np.ascontiguousarray(validated.data.weights))))
    for each in finished:
        for repeat in range(len(each.graph.splits)):
            suffix = each.graph.suffix + (f", split {repeat + 1}" if len(each.graph.splits) > 1 else "")
            named += [(n + suffix, validated.in_input_order(values)) for n, values in _columns(each, repeat)]
    for name, values in named:
        # Two fits can have one title, and a user's id can be called anything.
        while name in columns or name == "scenario":
            name += "′"
        columns[name] = values
    return pd.DataFrame(columns, copy=False)


def _columns(finished: Finished, repeat: int) -> Iterator[tuple[str, Array]]:
    graph, reader = finished.graph, finished.reader(repeat)
    source = reader.pooled()
    yield "fold", reader.load(reader.split.key).columns["fold"] + 1
    if graph.plan.sampling:
        yield "sampling", reader.chances()
    for fit, point in probabilities(graph.plan):
        title, rows = _title_and_rows((fit, point))
        yield title, reader.cohort.from_sample(only_on(rows.holds(source.data), source.read(fit, point)))
    for name, method in graph.plan.estimators.items():
        for functional, label in graph.plan.labels.items():
            for column, values in reader.load(graph.solutions[functional, method][repeat]).columns.items():
                if column.startswith(ROW_PREFIX):
                    yield f"{label}/{name}/{column.removeprefix(ROW_PREFIX)}", values


def _title_and_rows(need: Need) -> tuple[str, Formula]:
    fit, point = need
    if point == OBSERVED or not isinstance(fit, PooledProbability):
        return fit.title, fit.domain
    layer = next(layer for layer in fit.layers if layer.marker == point.changes[-1][1])
    return f"{fit.title}, period {layer.period}", layer.rows
