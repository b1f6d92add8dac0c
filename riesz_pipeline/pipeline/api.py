"""The functions that users call."""

from pathlib import Path
from typing import Any

from riesz_pipeline.errors import Refusal
from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.pipeline.assembly import descriptions, merged, plain, plan_notes
from riesz_pipeline.pipeline.runner import Runner
from riesz_pipeline.reporting.results import Results
from riesz_pipeline.study.model import Study

AnyStudy = str | Path | dict[str, Any] | Study


def estimate(
    study: AnyStudy,
    data: Any = None,
    *,
    out: str | Path | None = None,
    checkpoints: str | Path | None = None,
    threads: int | None = None,
    prefect: bool = False,
    dask: str | None = None,
) -> Results:
    """Runs a study, and raises `Refusal` if it or its data is at fault.

    Args:
        study: A study file's path, its content as a dict, or a `Study`.
        data: A pandas DataFrame, an Arrow stream, or a path. Left out, the study's own file.
        out: A folder for the results, the report and the checkpoints. Left out, nothing is written.
        checkpoints: A folder or fsspec URL for the checkpoints, instead of one inside `out`.
        threads: The thread budget. Left out, `RIESZ_THREADS` or every core.
        prefect: Whether to run as a Prefect flow. The numbers are the same.
        dask: A Dask scheduler's address, to run the flow's tasks there.
    """
    return run(
        Analysis(study, data, Path(out) if out else None, checkpoints, threads), prefect or bool(dask), dask
    )


def run(analysis: Analysis, prefect: bool, dask: str | None) -> Results:
    if dask and not (analysis.out or analysis.checkpoints):
        raise Refusal("dask needs a store that the workers can reach. Give `checkpoints` or `out`.")
    if not prefect:
        return analysis.run(Runner())
    from riesz_pipeline.pipeline.flow import run_as_flow

    return run_as_flow(analysis, dask)


def check(study: AnyStudy, data: Any = None) -> dict[str, Any]:
    """Validates a study and its data, and returns the plan. It fits nothing."""
    plan = Analysis(study, data).plan()
    notes = plan_notes(plan)
    fits = [
        {"nuisance": fit.title, "given": list(fit.given), "learners": [member.name for member in fit.library]}
        for fit in plan.nuisances()
    ]
    summary = {
        "data": plan.validated.summary,
        "estimands": descriptions(plan),
        "estimators": plan.study.estimators,
        "folds": plan.folds,
        "repeats": plan.study.repeats,
        "fits": fits,
        "guesses": [entry["message"] for entry in notes if entry["code"] == "guess"],
        "warnings": merged([entry for entry in notes if entry["code"] != "guess"]),
    }
    return dict(plain(summary))
