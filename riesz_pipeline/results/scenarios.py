"""Several scenarios' results as one table of estimates, with each scenario's diagnostics beside it."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from riesz_pipeline.errors import Refusal
from riesz_pipeline.records import Published
from riesz_pipeline.results.names import grouped, row_name
from riesz_pipeline.results.run import OWN_PARTS, RunResults
from riesz_pipeline.study.coherence import MAIN
from riesz_pipeline.study.model import Study

AnyResults = TypeVar("AnyResults", bound=RunResults)


def combined(study: Study, made: Mapping[str, AnyResults | Refusal], tasks: dict[str, int]) -> AnyResults:
    """The main study's record, with every scenario's rows, tables and warnings."""
    finished = {name: each for name, each in made.items() if not isinstance(each, Refusal)}
    record, estimates = finished[MAIN]._record | {"tasks": tasks}, []
    for name, results in finished.items():
        # The fields that say which row it is come first.
        estimates += [
            {key: row[key] for key in ("estimand", "estimator")} | {"scenario": name} | row
            for row in results.estimates
        ]
    _adjust_across_outcomes(study, estimates)
    record |= {
        "estimates": estimates,
        "scenarios": {name: _own_part(each) for name, each in made.items() if name != MAIN},
    }
    influence = pd.concat([_by_row(name, results) for name, results in finished.items()], axis=1, sort=True)
    tables = {name: results.rows for name, results in finished.items() if results._rows is not None}
    rows = _stacked(tables) if tables else None
    results = type(finished[MAIN])(record, influence.copy().reset_index(), rows)
    results._refusals = [
        each._under(f"scenarios.{name}") for name, each in made.items() if isinstance(each, Refusal)
    ]
    return results


def _own_part(made: RunResults | Refusal) -> Published:
    if isinstance(made, Refusal):
        # This reaches the Prefect server in an artifact.
        return {"refusal": str(made._without_cells())}
    return {key: made._record[key] for key in OWN_PARTS if key in made._record}


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    names = pd.Series(np.repeat(list(tables), list(map(len, tables.values()))), name="scenario")
    return pd.concat([names, pd.concat(tables.values(), ignore_index=True)], axis=1)


def _by_row(name: str, results: RunResults) -> pd.DataFrame:
    return results.influence.set_index("row").add_suffix(f"/scenario={name}")


def _adjust_across_outcomes(study: Study, estimates: list[Published]) -> None:
    """Holm's method, over the rows that differ only in their outcome. A refused outcome still counts."""
    scenarios = {MAIN if name == study.columns.outcome else name for name in study.outcomes}
    tested = (row for row in estimates if row["scenario"] in scenarios and row.get("p_value") is not None)
    for rows in grouped(tested, lambda row: row_name(row | {"scenario": ""})).values():
        rows.sort(key=lambda row: row["p_value"])
        steps = [(len(scenarios) - k) * row["p_value"] for k, row in enumerate(rows)]
        for row, adjusted in zip(rows, np.maximum.accumulate(steps).clip(max=1).tolist(), strict=True):
            row |= {"family": "outcomes", "p_adjusted": adjusted}
