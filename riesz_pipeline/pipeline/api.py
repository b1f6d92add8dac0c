"""The functions that users call."""

from pathlib import Path
from typing import Any

from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.notes import guesses, warnings
from riesz_pipeline.pipeline.analysis import Analysis, AnyStudy
from riesz_pipeline.pipeline.privacy import guarded
from riesz_pipeline.records import plain
from riesz_pipeline.reporting import notebook
from riesz_pipeline.reporting.results import Results
from riesz_pipeline.results.description import descriptions, fits, inferred, plan_notes
from riesz_pipeline.study.coherence import MAIN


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

    A refused scenario raises nothing. It is among the results' `warnings` and `scenarios`.

    Args:
        study: A study file's path, its content as a dict, or a `Study`.
        data: A pandas DataFrame, an Arrow stream, or a path. Left out, the study's own file.
        out: A folder or fsspec URL for the results, report and checkpoints. Left out, nothing is written.
        checkpoints: A folder or fsspec URL for the checkpoints, instead of one inside `out`.
        threads: The thread budget. Left out, `RIESZ_THREADS` or every core.
        prefect: Whether to run as a Prefect flow. The numbers are the same.
        dask: A Dask scheduler's address, to run the flow's tasks there.

    Examples:
        >>> data = {"treated": [0, 1] * 50, "healed": [0, 1, 1, 1] * 25}
        >>> study = {"columns": {"treatment": "treated", "outcome": "healed"}, "folds": 1}
        >>> results = estimate(study | {"estimands": {"effect": {"kind": "ate"}}}, data)
        >>> round(results.estimates[0]["estimate"], 3)
        0.5
    """

    def work() -> Results:
        with notebook.progress() as progress:
            analysis = Analysis(study, data, out, checkpoints, threads, progress=progress)
            if not (prefect or dask):
                return analysis.run()
            if dask and not (out or checkpoints):
                raise Refusal("dask needs a store that the workers can reach. Give `checkpoints` or `out`.")
            progress(0, 0, "connecting to Prefect")
            from riesz_pipeline.pipeline.prefect.launch import launch

            return launch(lambda: analysis, dask)

    return guarded(work)


def check(study: AnyStudy, data: Any = None) -> dict[str, Any]:
    """Validates a study and its data, and returns the plan with all that was inferred. It fits nothing.

    Args:
        study: A study file's path, its content as a dict, or a `Study`.
        data: A pandas DataFrame, an Arrow stream, or a path. Left out, the study's own file.

    Examples:
        >>> study = {"columns": {"treatment": "A", "outcome": "Y"}, "estimands": {"effect": {"kind": "ate"}}}
        >>> check(study, {"A": [0, 1] * 50, "Y": range(100)})["inferred"]["treatments"]
        [{'treatment': 'A', 'support': '2 levels: 0, 1'}]
    """
    analysis, summaries, problems = Analysis(study, data), {}, list[Problem]()
    for name, plan in analysis.plans():
        if isinstance(plan, Refusal):
            problems += plan._under(f"scenarios.{name}").problems
        else:
            summaries[name] = _summary(plan)
    if problems:
        raise Refusal(*problems)
    main = summaries.pop(MAIN) | {"estimators": analysis.loaded.estimators}
    return dict(plain(main | ({"scenarios": summaries} if summaries else {})))


def _summary(plan: Plan) -> dict[str, Any]:
    notes = plan_notes(plan)
    return {
        "data": plan.validated.summary,
        "estimands": descriptions(plan),
        "estimators": plan.study.estimators,
        "folds": plan.folds,
        "repeats": plan.study.repeats,
        "fits": fits(plan),
        "guesses": guesses(notes),
        "warnings": warnings(notes),
        "inferred": inferred(plan),
    }
