"""What a simulation design is, and one replication of it."""

import inspect
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import pandas as pd

from riesz_pipeline import Refusal, estimate
from riesz_pipeline.records import axes_of


@dataclass(frozen=True)
class Design:
    """A law to draw data from, the studies to run on each draw, and the truths that they should cover."""

    # From a size and a generator to one data set.
    draw: Callable[[int, np.random.Generator], pd.DataFrame]
    # The studies to run on each data set, by name. They share whatever fits they have in common.
    studies: dict[str, dict[str, Any]]
    # The true values, by estimand and fields, such as `risk/period=2`. Other rows are ignored.
    truth: Callable[[], dict[str, float]]
    sizes: tuple[int, ...] = (2000,)
    replications: int = 300


def find(name: str) -> Design:
    """`name` is one of ours, or `module:NAME` for a design of your own."""
    module, _, attribute = name.rpartition(":")
    if not module:
        module, attribute = "flows.simulation.designs", attribute.upper()
    design = getattr(import_module(module), attribute, None)
    if not isinstance(design, Design):
        raise Refusal(f"there is no design '{name}'.")
    return design


def fingerprint(design: Design) -> tuple[Any, ...]:
    """What decides a replication: the studies, this file, and the module that draws the data."""
    return inspect.getsource(inspect.getmodule(design.draw)), Path(__file__), design.studies  # type: ignore[arg-type]


def _target(row: dict[str, Any]) -> str:
    """The name under which a design gives this row's truth."""
    return "/".join([row["estimand"], *(f"{axis}={row[axis]}" for axis in axes_of(row))])


def _bounds(row: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Each sensitivity bound as an estimate of its own, whose interval has one limit."""
    for end in ("lower", "upper") if "bound_ci_lower" in row else ():
        bound, limit = row[f"bound_{end}"], row[f"bound_ci_{end}"]
        error = row["std_error"] * (limit - bound) / (row[f"ci_{end}"] - row["estimate"])
        numbers = {
            "estimate": bound,
            "std_error": error,
            "ci_lower": None,
            "ci_upper": None,
            f"ci_{end}": limit,
        }
        yield row | numbers | {"target": f"{_target(row)}/bound_{end}"}


def replicate(design: Design, size: int, seed: int, number: int) -> Iterator[dict[str, Any]]:
    """Draws one data set, and gives each study's rows of results.

    A refusal is recorded as a row, so that no replication vanishes from the summary.
    """
    data = design.draw(size, np.random.default_rng([seed, size, number]))
    store = f"memory://{uuid.uuid4().hex}"
    for name, study in design.studies.items():
        about = {"study": name, "size": size, "replication": number}
        try:
            results = estimate(
                study | {"seed": number},
                data,
                checkpoints=store if len(design.studies) > 1 else None,
                threads=1,
            )
        except Refusal as refusal:
            yield about | {"refusal": str(refusal)}
            continue
        warnings = " ".join(sorted({warning["code"] for warning in results.warnings}))
        for row in results.estimates:
            for each in (row | {"target": _target(row)}, *_bounds(row)):
                yield about | each | {"warnings": warnings}
    files = fsspec.filesystem("memory")
    if files.exists(store):
        files.rm(store, recursive=True)
