"""The simulation flow. Each batch of replications is a checkpoint, so a stopped study can go on."""

from pathlib import Path
from typing import Any

import pandas as pd

from flows.simulation.design import find, fingerprint, replicate
from flows.simulation.summary import four_panels, summarise
from flows.stages import StageStore, flow, stage

BATCH = 25


def _batch(name: str, size: int, seed: int, numbers: range) -> list[dict[str, Any]]:
    return [row for number in numbers for row in replicate(find(name), size, seed, number)]


@flow(name="riesz simulation study")
def simulation_study(
    designs: list[str],
    out: str,
    replications: int | None = None,
    seed: int = 1,
    checkpoints: str | None = None,
) -> None:
    """Writes summary.csv and replications.csv, and a figure for each design with several sizes."""
    store, folder, batches = StageStore(checkpoints or Path(out, "checkpoints")), Path(out), []
    for name in designs:
        design = find(name)
        total = replications or design.replications
        for size in design.sizes:
            batches += [
                (start / total, name, size, range(start, min(start + BATCH, total)))
                for start in range(0, total, BATCH)
            ]
    futures: dict[str, list[Any]] = {name: [] for name in designs}
    # Designs take turns, so that a study stopped halfway has half of each.
    for _, name, size, numbers in sorted(batches, key=lambda batch: batch[0]):
        key = store.key(name, fingerprint(find(name)), size, seed, numbers.start, numbers.stop)
        title = f"{name}, n = {size}, replications {numbers.start + 1} to {numbers.stop}"
        futures[name].append(stage.submit(title, store.work(key, _batch, name, size, seed, numbers)))
    store.claim(f"{folder.absolute()} {designs} {seed}")
    rows = {
        name: pd.DataFrame([row for future in found for row in store.load(future.result())])
        for name, found in futures.items()
    }
    tables = {name: summarise(found, find(name).truth()) for name, found in rows.items()}
    folder.mkdir(parents=True, exist_ok=True)
    for file, parts in (("summary.csv", tables), ("replications.csv", rows)):
        pd.concat(parts, names=["design"]).reset_index(level=0).to_csv(folder / file, index=False)
    for name, table in tables.items():
        if table["size"].nunique() > 1:
            four_panels(table).savefig(folder / f"{name.rpartition(':')[2]}.png")
