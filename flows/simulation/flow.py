"""The simulation flow. Each batch of replications is a checkpoint, so a stopped study can go on."""

from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from flows.simulation.design import find, fingerprint, replicate
from flows.simulation.summary import four_panels, summarise
from flows.stages import StageStore, flow, stage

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


def _run_batch(name: str, size: int, seed: int, numbers: range) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for number in numbers:
        rows += replicate(find(name), size, seed, number)
    return rows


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
    store = StageStore(checkpoints or folder / "checkpoints")
    batches = [batch for name in designs for batch in _batches(name, replications)]
    futures: dict[str, list[Any]] = {name: [] for name in designs}
    # Designs take turns, so that a study stopped halfway has half of each.
    for name, size, numbers, _ in sorted(batches, key=lambda batch: batch.progress):
        key = store.key(name, fingerprint(find(name)), size, seed, numbers.start, numbers.stop)
        title = f"{name}, n = {size}, replications {numbers.start + 1} to {numbers.stop}"
        futures[name].append(stage.submit(title, store.work(key, _run_batch, name, size, seed, numbers)))
    store.claim(f"{folder.absolute()} {designs} {seed}")
    rows = {}
    for name in designs:
        finished = [store.load(future.result()) for future in futures[name]]
        rows[name] = pd.DataFrame(chain.from_iterable(finished))
    tables = {name: summarise(found, find(name).truth()) for name, found in rows.items()}
    folder.mkdir(parents=True, exist_ok=True)
    for file, parts in (("summary.csv", tables), ("replications.csv", rows)):
        pd.concat(parts, names=["design"]).reset_index(level=0).to_csv(folder / file, index=False)
    for name, table in tables.items():
        if table["size"].nunique() > 1:
            four_panels(table).savefig(folder / f"{name.rpartition(':')[2]}.png")
