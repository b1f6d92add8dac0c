"""The targets' checkpoints to result rows. Imputed copies, which each have a graph, are pooled here."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.estimands.rows import RATIOS, Fields, Row
from riesz_pipeline.estimators.solved import Solved
from riesz_pipeline.graph.graph import Graph
from riesz_pipeline.graph.workspace import Reader, Workspace
from riesz_pipeline.inference.imputation import pooled
from riesz_pipeline.inference.linear_row import LinearRow
from riesz_pipeline.inference.lineariser import against, on_tested_scale, subgroup_sets
from riesz_pipeline.inference.result_rows import Result, results
from riesz_pipeline.inference.uncertainty import Inference, Reading


class Finished(NamedTuple):
    """A graph whose tasks have run, and where their checkpoints are."""

    graph: Graph
    workspace: Workspace

    def reader(self, repeat: int = 0) -> Reader:
        """Reads any fit of one split."""
        return Reader(self.workspace, self.graph.splits[repeat])

    def inference(self, estimator: str) -> Inference:
        """The inference for one estimator's solutions, under the graph's design."""
        plan, solutions = self.graph.plan, _solutions(self, estimator)
        return Inference(plan.study, plan.estimands, self.workspace.data, solutions, plan.validated.removed)


class SubgroupContrasts(NamedTuple):
    """Each other subgroup against the first, and the contrasts that test whether they all agree."""

    shown: list[Result]
    tested: list[Result]


class Estimates:
    """One estimator's solutions in each copy of the data. Without imputation there is one copy."""

    def __init__(self, finished: Sequence[Finished], estimator: str) -> None:
        self.estimator = estimator
        self.copies = [copy for copy in finished if estimator in copy.graph.plan.estimators]
        self.inferences = [copy.inference(estimator) for copy in self.copies]
        self.plan = self.copies[0].graph.plan

    def of(self, name: str) -> list[Result]:
        """The rows of one of the study's estimands, if this estimator has any."""
        if name not in self.plan.study.estimands:
            return []
        return self._pooled(
            name, [each.rows[name] for each in self.inferences], self.plan.estimands[name].labels
        )

    def between_subgroups(self, name: str) -> Iterator[SubgroupContrasts]:
        """The test sets each subgroup against the most precise, so that their order can't change it."""

        def read(by_copy: Sequence[Sequence[LinearRow]]) -> list[Result]:
            study, design, labels = self.plan.study, self.inferences[0].design, {"estimator": self.estimator}
            readings = _readings(self.inferences, by_copy)
            return [results(study, design, name, [each], dict(labels))[0] for each in readings]

        sets = (subgroup_sets(inference.rows.get(name, [])) for inference in self.inferences)
        for by_copy in zip(*sets, strict=True):
            shown = read([against(rows, 0) for rows in by_copy])
            scaled = [list(map(on_tested_scale, rows)) for rows in by_copy]
            best = _most_precise(read(scaled)) if len(shown) > 1 else 0
            is_shown = best == 0 and scaled[0][0] is by_copy[0][0]
            yield SubgroupContrasts(shown, shown if is_shown else read([against(r, best) for r in scaled]))

    def of_rows(self, name: str, by_copy: Sequence[Sequence[Row]], labels: Fields) -> list[Result]:
        """Rows that are parts of the study's own, such as an effect's two arms."""
        each = zip(self.inferences, by_copy, strict=True)
        return self._pooled(
            name, [list(map(inference.lineariser.row, rows)) for inference, rows in each], labels
        )

    def _pooled(self, name: str, by_copy: Sequence[Sequence[LinearRow]], labels: Fields) -> list[Result]:
        readings, design = _readings(self.inferences, by_copy), self.inferences[0].design
        return results(self.plan.study, design, name, readings, {"estimator": self.estimator} | labels)


def _most_precise(rows: list[Result]) -> int:
    """The position of the narrowest interval, which for ratios is measured on the log scale."""
    limits = np.array([row.interval.at(2) for row in rows])
    with np.errstate(all="ignore"):
        widths = np.diff(np.log(limits) if rows[0].form in RATIOS else limits).ravel()
    return int(np.argmin(np.nan_to_num(widths, nan=np.inf)))


def _readings(inferences: Sequence[Inference], rows: Sequence[Sequence[LinearRow]]) -> list[Reading]:
    """Pools each row over the copies. `rows` has each copy's rows."""
    by_copy = [list(map(inference.reading, own)) for inference, own in zip(inferences, rows, strict=True)]
    return [pooled(row, units=inferences[0].data.size) for row in zip(*by_copy, strict=True)]


def _solutions(finished: Finished, estimator: str) -> dict[Functional, list[Solved]]:
    """Each functional's solution in each split."""

    @cache
    def solved(key: str) -> Solved:
        checkpoint = finished.workspace.load(key)
        return Solved.stored(checkpoint.columns, checkpoint.info)

    graph = finished.graph
    method = graph.plan.estimators[estimator]
    return {
        functional: list(map(solved, graph.solutions[functional, method])) for functional in graph.plan.labels
    }
