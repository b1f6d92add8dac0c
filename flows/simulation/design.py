"""What a simulation design is, and one replication of it."""

import inspect
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import pandas as pd

from riesz_pipeline import Refusal, Results, estimate

_NOT_AXES = ("estimand", "estimator", "measure", "effects", "at")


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
    # Further true values, from one data set and its results, for targets that depend on the draw.
    truths: Callable[[pd.DataFrame, Results], dict[str, float]] | None = None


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


def targets(rows: Sequence[dict[str, Any]]) -> list[str]:
    """The name under which a design gives each row's truth. A spline's points move, so they are numbered."""
    names, points = [], Counter[tuple[str, str]]()
    for row in rows:
        fields = list(row)[: list(row).index("estimate")]
        name = "/".join([row["estimand"], *(f"{key}={row[key]}" for key in fields if key not in _NOT_AXES)])
        if "at" in row:
            points[name, row["estimator"]] += 1
            name += f"/point={points[name, row['estimator']]}"
        names.append(name)
    return names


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
        yield row | numbers | {"target": f"{row['target']}/bound_{end}"}


def _tested(test: dict[str, Any]) -> dict[str, str]:
    """A joint test's name, and the axis along which it looks for differences."""
    within = [f"{axis}={level}" for axis, level in test["within"].items()]
    return {"test": "/".join([test["estimand"], *within]), "across": test["across"]}


def replicate(design: Design, size: int, seed: int, number: int) -> Iterator[dict[str, Any]]:
    """Draws one data set, and gives each study's rows of results and its joint tests.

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
        truths = design.truths(data, results) if design.truths else {}
        for target, row in zip(targets(results.estimates), results.estimates, strict=True):
            named = row | {"target": target} | ({"truth": truths[target]} if target in truths else {})
            for each in (named, *_bounds(named)):
                yield about | each | {"warnings": warnings}
        for test in results.tests:
            yield about | {key: test.get(key) for key in ("estimand", "estimator", "p_value")} | _tested(test)
    files = fsspec.filesystem("memory")
    if files.exists(store):
        files.rm(store, recursive=True)
