"""Processes that live long don't grow."""

import subprocess
import sys

from tests import soak

STATEMENTS_KEPT = """
import asyncio, gc
from sqlalchemy.ext.asyncio import create_async_engine
from riesz_pipeline.pipeline.prefect.server_process import without_kept_statements

async def kept(url):
    engine = create_async_engine(url)
    async with engine.connect() as connection:
        for number in range(50):
            await connection.exec_driver_sql(f"SELECT {number}")
        gc.collect()
        print(sum(type(each).__name__ == "Statement" for each in gc.get_objects()))
    await engine.dispose()

asyncio.run(kept("sqlite+aiosqlite://"))
asyncio.run(kept(without_kept_statements("sqlite+aiosqlite://")))
"""


def test_a_slice_of_the_runs_in_a_row(tmp_path, served):
    soak.assert_flat(soak.by_quarter(soak.measured(tmp_path, 12)))


def test_the_servers_connections_keep_no_prepared_statements():
    run = subprocess.run([sys.executable, "-c", STATEMENTS_KEPT], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    usually, ours = map(int, run.stdout.split())
    assert usually >= 50 and ours == 0
