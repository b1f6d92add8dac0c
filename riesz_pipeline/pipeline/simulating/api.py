"""The function that users call to simulate a study."""

from pathlib import Path
from typing import Any

from riesz_pipeline.pipeline.analysis import Analysis, AnyStudy
from riesz_pipeline.pipeline.privacy import guarded
from riesz_pipeline.pipeline.simulating.run import run_simulation
from riesz_pipeline.reporting import notebook
from riesz_pipeline.reporting.simulation.results import SimulationResults


def simulate(
    study: AnyStudy,
    data: Any = None,
    *,
    out: str | Path | None = None,
    checkpoints: str | Path | None = None,
    threads: int | None = None,
    prefect: bool = False,
    dask: str | None = None,
) -> SimulationResults:
    """Runs a study on data drawn as its `simulation` says, and measures bias, coverage, power and width.

    Args:
        study: A study file's path, its content as a dict, or a `Study`.
        data: The covariates to resample, as anything that `estimate` takes. Left out, the study's own file.
        out: A folder or fsspec URL for the tables, report and checkpoints. Left out, nothing is written.
        checkpoints: A folder or fsspec URL for the checkpoints, instead of one inside `out`.
        threads: The thread budget. Left out, `RIESZ_THREADS` or every core.
        prefect: Whether to run as a Prefect flow. The numbers are the same.
        dask: A Dask scheduler's address, to run the flow's batches there.

    Examples:
        >>> study = {"columns": {"treatment": "A", "outcome": "Y"}, "estimands": {"effect": {"kind": "ate"}}}
        >>> plan = {"outcome": {"kind": "continuous"}, "effects": [2], "replications": 10}
        >>> simulate(study | {"simulation": plan}, {"A": [0, 1] * 50}).to_pandas()["power"].tolist()
        [1.0]
    """

    def work() -> SimulationResults:
        with notebook.progress() as progress:
            analysis = Analysis(study, data, out, checkpoints, threads, progress=progress)
            return run_simulation(analysis, prefect=prefect, dask=dask)

    return guarded(work)
