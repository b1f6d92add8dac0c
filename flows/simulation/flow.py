"""The simulation flow. Each batch of replications is a checkpoint, so a stopped study can go on."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from flows.simulation.design import find, fingerprint, replicate
from flows.simulation.summary import four_panels, summarise
from riesz_pipeline.stages import Stages, Step

from prefect import flow  # isort: skip

BATCH = 25


class Batch(NamedTuple):
    """The replications of one design and size that make one task."""

    design: str
    size: int
    numbers: range
    # The share of the design's replications that come before these.
    progress: float


def _batches(name: str, replications: int | None) -> list[Batch]:
    design = find(name)
    total = replications or design.replications
    batches = []
    for size in design.sizes:
        for start in range(0, total, BATCH):
            batches.append(Batch(name, size, range(start, min(start + BATCH, total)), start / total))
    return batches


def _run_batch(name: str, size: int, seed: int, start: int, stop: int) -> pd.DataFrame:
    rows = pd.DataFrame(
        [row for number in range(start, stop) for row in replicate(find(name), size, seed, number)]
    )
    # A field such as `subgroup` may hold both numbers and labels, and an Arrow column can't.
    mixed = [name for name in rows if pd.api.types.infer_dtype(rows[name]).startswith("mixed")]
    return rows.astype(dict.fromkeys(mixed, "string"))


def task_runner(dask: str | None) -> Any:
    """A Prefect task runner for the Dask scheduler at this address, or else for local processes."""
    if dask:
        from prefect_dask import DaskTaskRunner

        return DaskTaskRunner(address=dask)
    from prefect.task_runners import ProcessPoolTaskRunner

    return ProcessPoolTaskRunner(max_workers=int(os.environ.get("RIESZ_THREADS", 0)) or os.cpu_count())


@flow(name="riesz simulation study")
def simulation_study(
    designs: list[str],
    out: str,
    replications: int | None = None,
    seed: int = 1,
    checkpoints: str | None = None,
) -> None:
    """Writes summary.csv and replications.csv, and a figure for each design with several sizes."""
    folder = Path(out)
    stages = Stages(checkpoints or folder / "checkpoints", name=f"{folder.absolute()} {designs} {seed}")
    batches = [batch for name in designs for batch in _batches(name, replications)]
    steps: dict[str, list[Step]] = {name: [] for name in designs}
    # Designs take turns, so that a study stopped halfway has half of each.
    for name, size, numbers, _ in sorted(batches, key=lambda batch: batch.progress):
        title = f"{name}, n = {size}, replications {numbers.start + 1} to {numbers.stop}"
        inputs = (name, size, seed, numbers.start, numbers.stop)
        steps[name].append(stages.step(_run_batch, *inputs, title=title, depends_on=fingerprint(find(name))))
    rows = {
        name: pd.concat([step.result().to_pandas() for step in made], ignore_index=True)
        for name, made in steps.items()
    }
    tables = {name: summarise(found, find(name).truth()) for name, found in rows.items()}
    folder.mkdir(parents=True, exist_ok=True)
    for file, parts in (("summary.csv", tables), ("replications.csv", rows)):
        pd.concat(parts, names=["design"]).reset_index(level=0).to_csv(folder / file, index=False)
    for name, table in tables.items():
        if table["size"].nunique() > 1:
            four_panels(table).savefig(folder / f"{name.rpartition(':')[2]}.png")
