"""Whole studies: a join and a filter against DuckDB, and the fits that scenarios share.

python -m benchmarks.studies
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from benchmarks.models import COLUMNS, draw
from benchmarks.timing import median_seconds
from riesz_pipeline import Study, estimate
from riesz_pipeline.graph.runner import Runner
from riesz_pipeline.graph.session import Session
from riesz_pipeline.graph.store import MemoryStore
from riesz_pipeline.graph.tasks import FitTask
from riesz_pipeline.pipeline.preparing import Tables

ROWS = 10_000_000
USED_COLUMNS = 7


def write_tables(folder: Path, *, consecutive: bool) -> None:
    """Nine in ten have a row of the second table, which is in another order."""
    random = np.random.default_rng(1)
    ids = np.arange(ROWS) if consecutive else random.choice(2**50, ROWS, replace=False)
    people = {"id": ids, "age": random.integers(10, 90, ROWS), "A": random.integers(0, 2, ROWS)}
    people |= {name: random.normal(size=ROWS) for name in ("W", "Y")}
    tested = random.permutation(ids)[: ROWS * 9 // 10]
    parquet.write_table(pa.table(people), folder / "people.parquet")
    labs = {"id": tested} | {name: random.normal(size=len(tested)) for name in ("X1", "X2")}
    parquet.write_table(pa.table(labs), folder / "labs.parquet")


def study(folder: Path) -> Study:
    steps = [
        {"join": {"data": folder / "labs.parquet", "by": "id"}},
        {"keep": "age >= 18 and not missing(X1)"},
    ]
    columns = {"baseline": ["age", "W", "X1", "X2"], "treatment": "A", "outcome": "Y"}
    keys = {"estimands": {"ate": {"kind": "ate"}}, "learners": {"outcome": "glm", "representer": "glm"}}
    return Study.load({"data": folder / "people.parquet", "prepare": steps, "columns": columns} | keys)


def ours(folder: Path) -> int:
    session = Session(Runner(), MemoryStore(), "", threads=2, progress=lambda *_: None)
    return Tables([study(folder)], None, session).prepared(study(folder)).table.source(to_validate=True).size


def duck(folder: Path) -> int:
    import duckdb

    duckdb.sql("set enable_progress_bar = false")
    tables = f"'{folder}/people.parquet' left join '{folder}/labs.parquet' using (id)"
    query = f"select age, W, X1, X2, A, Y from {tables} where age >= 18 and X1 is not null"
    return len(duckdb.sql(query).to_arrow_table())


def joining() -> None:
    for consecutive in (True, False):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_tables(folder, consecutive=consecutive)
            assert ours(folder) == duck(folder)
            own, peer = (
                median_seconds(lambda f=folder: ours(f), 3),
                median_seconds(lambda f=folder: duck(f), 3),
            )
            peak = int(subprocess.check_output([sys.executable, "-m", "benchmarks.studies", name]))
            print(
                f"{'Consecutive' if consecutive else 'Random'} ids: {own:.2f} s, {own / peer:.2f} "
                f"times DuckDB's {peer:.2f} s. "
                f"The whole study peaks at {peak / 1e6:,.0f} MB, "
                f"{peak / (8 * ROWS * USED_COLUMNS):.1f} times its columns.",
                flush=True,
            )


def sharing() -> None:
    random = np.random.default_rng(1)
    data, outcomes = draw(2000, random), [f"Y{k}" for k in range(20)]
    data = data.assign(**{name: 1 * (random.normal(data["Y after A"]) > 0) for name in outcomes})
    keys = {
        "columns": {"baseline": COLUMNS[:4], "treatment": "A"},
        "estimands": {"ate": {"kind": "ate"}},
        "outcomes": outcomes,
    }
    with (
        tempfile.TemporaryDirectory() as store,
        patch.object(FitTask, "compute", autospec=True, side_effect=FitTask.compute) as fits,
    ):
        for title, baseline in (
            ("20 outcomes and a scenario", COLUMNS[:3]),
            ("That scenario edited", COLUMNS[:2]),
        ):
            fits.reset_mock()
            start = time.perf_counter()
            estimate(
                keys | {"scenarios": {"fewer": {"columns": {"baseline": baseline}}}}, data, checkpoints=store
            )
            titles = [call.args[0].title for call in fits.call_args_list]
            own = sum(title.startswith("fewer: ") for title in titles)
            shared = sum("treatment" in title and not title.startswith("fewer: ") for title in titles)
            print(
                f"{title}: {time.perf_counter() - start:.1f} s, {len(titles)} fits. {own} are the "
                f"scenario's, and {shared} the outcomes' treatment fits."
            )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        estimate(study(Path(sys.argv[1])))
        print(1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]))
    else:
        joining()
        sharing()
