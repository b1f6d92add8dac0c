"""Holds a study to the same numbers as a flow, on Dask, and with each fast path turned off."""

import atexit
import logging
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from flows.simulation.generator.case import Case
from flows.simulation.generator.questions import Spec
from riesz_pipeline import arrays, estimate

Rows = list[dict[str, Any]]
_NUMBERS = ["estimate", "std_error", "ci_lower", "ci_upper"]


def _with_full_columns(study: Spec, data: pd.DataFrame) -> Rows:
    """A constant column is a view of one number, which much of the engine takes a short way with."""
    modules = [each for name, each in list(sys.modules.items()) if name.startswith("riesz_pipeline")]
    constant = arrays.constant
    with ExitStack() as patches:
        for module in (each for each in modules if vars(each).get("constant") is constant):
            patches.enter_context(patch.object(module, "constant", lambda x, size: np.full(size, x, float)))
        return estimate(study, data, threads=1).estimates


def _patched(target: str, value: object) -> Callable[[Spec, pd.DataFrame], Rows]:
    """Runs a study with one of the package's names set to another value."""

    def run(study: Spec, data: pd.DataFrame) -> Rows:
        with patch(f"riesz_pipeline.{target}", value):
            return estimate(study, data, threads=1).estimates

    return run


def _without_shared_fits(study: Spec, data: pd.DataFrame) -> Rows:
    """Estimators that are run together share their fits."""
    return [
        row for one in study["estimators"] for row in estimate(study | {"estimators": one}, data).estimates
    ]


def _from_checkpoints(study: Spec, data: pd.DataFrame) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        estimate(study, data, checkpoints=folder, threads=1)
        return estimate(study, data, checkpoints=folder, threads=1).estimates


# A new fast path adds a way to run without it.
FAST_PATHS: dict[str, Callable[[Spec, pd.DataFrame], Rows]] = {
    "with constant columns written out": _with_full_columns,
    "with no fits shared between estimators": _without_shared_fits,
    "with no columns shared between tasks": _patched("graph.commons._MOST_BYTES", -1),
    "with held-out rows read where they lie": _patched("learners.design._MOST_COPIED", 0),
    "with indicators worked out afresh": _patched("dataset.dataset.Dataset.is_indicator", lambda *_: False),
    "from checkpoints": _from_checkpoints,
    "on three threads": lambda study, data: estimate(study, data, threads=3).estimates,
}


def fast_paths(case: Case) -> Iterator[str]:
    """Compares the plain run with one that differs in each fast path."""
    study, data = case.study(), case.data()
    plain = estimate(study, data, threads=1).estimates
    for how, run in FAST_PATHS.items():
        yield from _moved(how, plain, run(study, data), tolerance=1e-6)


@cache
def _scheduler() -> str:
    """The address of a Dask cluster that serves every study, and ends with this process."""
    from distributed import LocalCluster

    cluster = LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    atexit.register(cluster.close)
    # Handlers run last first. By then nobody may be left to read the cluster's farewells.
    atexit.register(logging.disable, logging.INFO)
    return str(cluster.scheduler_address)


def runners(case: Case) -> Iterator[str]:
    """Compares the run in process with a flow, and with one on a Dask worker in another process."""
    study, data = case.study(), case.data()
    plain = estimate(study, data, threads=1).estimates
    yield from _moved("as a flow", plain, estimate(study, data, prefect=True).estimates, tolerance=0)
    with tempfile.TemporaryDirectory() as folder:
        on_dask = estimate(study, data, checkpoints=folder, dask=_scheduler()).estimates
    yield from _moved("on Dask", plain, on_dask, tolerance=0)


def _moved(how: str, plain: Rows, other: Rows, tolerance: float) -> Iterator[str]:
    """`tolerance` is in standard errors."""
    first, second = (
        pd.DataFrame(rows).sort_values("estimator", kind="stable")[_NUMBERS].to_numpy(float)
        for rows in (plain, other)
    )
    if first.shape != second.shape:
        yield f"{how} there are {len(second)} rows, and not {len(first)}"
        return
    allowed = tolerance * (np.nan_to_num(first[:, [1]]) + 1e-6)
    if (np.isnan(first) != np.isnan(second)).any() or (np.abs(first - second) > allowed).any():
        yield f"{how} the numbers move by up to {np.nanmax(np.abs(first - second)):.2g}"
