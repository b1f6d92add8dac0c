"""python -m flows.simulation paper beyond --out results/simulation"""

from typing import Annotated

import pandas as pd
import typer

from flows.simulation.designs import BEYOND_THE_PAPER
from flows.simulation.flow import simulation_study, task_runner
from riesz_pipeline.stages import run_flow


def main(
    designs: Annotated[
        list[str], typer.Argument(help="`paper`, `beyond`, one of our designs, or module:NAME.")
    ],
    out: str = "results/simulation",
    replications: int | None = None,
    seed: int = 1,
    checkpoints: str | None = None,
    dask: Annotated[
        str | None, typer.Option(help="A scheduler's address. Left out, local processes.")
    ] = None,
) -> None:
    """Run a simulation study, or go on with one that was stopped."""
    names: list[str] = []
    for asked in designs:
        names += BEYOND_THE_PAPER if asked == "beyond" else [asked]
    run_flow(
        simulation_study.with_options(task_runner=task_runner(dask)),
        names,
        out,
        replications,
        seed,
        checkpoints,
    )
    shown = [
        "design",
        "study",
        "size",
        "target",
        "estimator",
        "bias",
        "coverage",
        "coverage_error",
        "median_width",
        "std_error_ratio",
        "refused",
    ]
    print(pd.read_csv(f"{out}/summary.csv")[shown].round(4).to_string(index=False))


if __name__ == "__main__":
    typer.run(main)
