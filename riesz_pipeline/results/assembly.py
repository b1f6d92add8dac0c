"""The results task: the targets' checkpoints to result rows, influence values and provenance."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import pandas as pd
import xxhash

from riesz_pipeline import records
from riesz_pipeline.diagnostics.fits import influential
from riesz_pipeline.diagnostics.sample import check_range
from riesz_pipeline.graph.versions import all_versions
from riesz_pipeline.inference.result_rows import Result, covariance, with_families, with_sequences
from riesz_pipeline.notes import about, collecting
from riesz_pipeline.records import plain
from riesz_pipeline.redaction import without_secrets
from riesz_pipeline.results.bounds import RowBounds
from riesz_pipeline.results.description import descriptions
from riesz_pipeline.results.estimates import Estimates, Finished
from riesz_pipeline.results.findings import diagnostics, fit_summaries
from riesz_pipeline.results.joint_tests import joint_tests
from riesz_pipeline.results.names import row_name
from riesz_pipeline.results.risk_curves import arms
from riesz_pipeline.results.row_table import MOST_CELLS, row_table
from riesz_pipeline.results.run import FORMAT_VERSION
from riesz_pipeline.study.model import Study

_NO_ROWS = f"The table of rows would have over {MOST_CELLS:,} cells, and is not kept (row_table)."


def assemble(
    study: Study,
    finished: Sequence[Finished],
    tasks: dict[str, int],
    sources: list[records.ReadFrom],
    for_the_report: dict[str, Any],
) -> tuple[records.Published, pd.DataFrame, pd.DataFrame | None]:
    """A finished run's record, influence values and table of rows. The first graph is the main one."""
    plan = finished[0].graph.plan
    estimators = [Estimates(finished, estimator) for estimator in study.estimators]
    bounds = [RowBounds(estimates, study.sensitivity) for estimates in estimators]
    results, notes = _results(study, bounds)
    names = [row_name(result.row.published()) for result in results]
    keeps_rows = finished[0].graph.keeps_rows
    if not keeps_rows and study.row_table == "auto":
        notes.append(records.Warned(code="guess", message=_NO_ROWS, where="results"))
    findings = diagnostics(finished, notes).with_any(
        **fit_summaries(finished[0]),
        **for_the_report,
        wording=plan.validated.wording,
        covariance=covariance(estimators[0].inferences[0].design, results),
        arms=arms(next(estimates for estimates in estimators if estimates.plan is plan)),
        sensitivity=[record for each in bounds for record in each.records],
        influential=[
            influential(name, result.influence, result.row.std_error, plan.validated)
            for name, result in zip(names, results, strict=True)
            if result.row.std_error and result.row.std_error > 0
        ],
    )
    provenance = records.Provenance(
        data_hash=f"xxh3-128:{_data_hash(estimators[0])}",
        study=without_secrets(plain(study)),
        seed=study.seed,
        versions=all_versions(),
        created=datetime.now(UTC).isoformat(timespec="seconds"),
    )
    sources = [each.model_copy(update={"source": without_secrets(each.source)}) for each in sources]
    record = records.ResultsFile(
        format_version=FORMAT_VERSION,
        estimates=[result.row for result in results],
        estimands=descriptions(plan),
        diagnostics=findings,
        provenance=provenance.with_any(sources=sources),
        tasks=tasks,
    ).with_any(tests=joint_tests(estimators, results))
    numbered = study.long_format or plan.validated.origin is not None
    influence = {"row": plan.validated.row_numbers(plan.validated.positions)} if numbered else {}
    for name, result in zip(names, results, strict=True):
        influence[name] = plan.validated.in_input_order(result.influence)
    return plain(record), pd.DataFrame(influence, copy=False), row_table(finished) if keeps_rows else None


def _results(study: Study, estimators: list[RowBounds]) -> tuple[list[Result], list[records.Warned]]:
    """Each estimand's rows under each estimator, and the warnings about them."""
    results, notes = [], []
    for name in study.estimands:
        for bounds in estimators:
            estimates = bounds.estimates
            estimand = estimates.plan.estimands.get(name)
            with collecting() as found:
                made = bounds.added_to(name, estimates.of(name))
                if estimand and estimand.in_outcome_range:
                    check_range([result.row for result in made], estimates.plan.validated)
            results += made
            notes += about(name, found)
    first = estimators[0].estimates
    results = with_families(study, first.inferences[0].design, results)
    return with_sequences(study, first.plan.validated.data.size, results), notes


def _data_hash(estimates: Estimates) -> str:
    """The data's digest or, for imputed copies, the digest of theirs."""
    first, *others = (copy.workspace.data.digest for copy in estimates.copies)
    return xxhash.xxh3_128_hexdigest(" ".join([first, *others]).encode()) if others else first
