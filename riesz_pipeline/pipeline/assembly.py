"""The results task: the targets' checkpoints to result rows, influence values and provenance."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import xxhash

from riesz_pipeline import records
from riesz_pipeline.arrays import Array
from riesz_pipeline.data.dataset import ROW
from riesz_pipeline.data.validation import Validated
from riesz_pipeline.diagnostics.sample import check_range
from riesz_pipeline.estimators.results import Result, with_families
from riesz_pipeline.notes import about, collecting
from riesz_pipeline.pipeline.arms import arms
from riesz_pipeline.pipeline.description import descriptions
from riesz_pipeline.pipeline.estimates import Estimates, Finished
from riesz_pipeline.pipeline.findings import diagnostics
from riesz_pipeline.pipeline.versions import all_versions
from riesz_pipeline.records import plain
from riesz_pipeline.reporting.names import row_name
from riesz_pipeline.reporting.results import FORMAT_VERSION, Results
from riesz_pipeline.study.model import Study


def assemble(study: Study, finished: Sequence[Finished], *, computed: int, reused: int) -> Results:
    """A finished run's results. The first graph is the main one, and the counts are of all the tasks."""
    plan = finished[0].graph.plan
    estimators = [Estimates(finished, estimator) for estimator in study.estimators]
    results, notes = _results(study, estimators)
    findings = diagnostics(finished, notes)
    risk_curves = arms(next(estimates for estimates in estimators if estimates.plan is plan))
    if risk_curves:
        findings = findings.model_copy(update={"arms": risk_curves})
    record = records.Results(
        format_version=FORMAT_VERSION,
        estimates=[result.row for result in results],
        estimands=descriptions(plan),
        diagnostics=findings,
        provenance=records.Provenance(
            data_hash=f"xxh3-128:{_data_hash(estimators[0])}",
            study=plain(study),
            seed=study.seed,
            versions=all_versions(),
            created=datetime.now(UTC).isoformat(timespec="seconds"),
        ),
        tasks={"computed": computed, "reused": reused},
    )
    influence = {"row": np.asarray(plan.validated.positions) + 1} if study.long_format else {}
    for result in results:
        influence[row_name(result.row.published())] = _in_input_order(result.influence, plan.validated)
    return Results(plain(record), pd.DataFrame(influence, copy=False))


def _results(study: Study, estimators: list[Estimates]) -> tuple[list[Result], list[records.Warned]]:
    """Each estimand's rows under each estimator, and the warnings about them."""
    results, notes = [], []
    for name in study.estimands:
        for estimates in estimators:
            estimand = estimates.plan.estimands.get(name)
            with collecting() as found:
                made = estimates.of(name)
                if estimand and estimand.in_outcome_range:
                    check_range([result.row for result in made], estimates.plan.validated)
            results += made
            notes += about(name, found)
    return with_families(study, estimators[0].inferences[0].design, results), notes


def _data_hash(estimates: Estimates) -> str:
    """The data's digest or, for imputed copies, the digest of theirs."""
    first, *others = (copy.workspace.data.digest for copy in estimates.copies)
    return xxhash.xxh3_128_hexdigest(" ".join([first, *others]).encode()) if others else first


def _in_input_order(values: Array, validated: Validated) -> Array:
    """Rows that the study dropped come back as gaps."""
    if len(values) == len(validated.positions):
        return values
    spread = np.full(len(validated.positions), np.nan)
    # People with several rows are in the order of their ids, which need not be that of the file.
    order = np.argsort(validated.positions)
    spread[order[np.searchsorted(validated.positions, validated.data[ROW], sorter=order)]] = values
    return spread
