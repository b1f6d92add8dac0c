"""A result row's names, in tables and in the influence file."""

from collections.abc import Iterable, Mapping
from typing import Any

from riesz_pipeline.records import axes_of
from riesz_pipeline.study.coherence import MAIN


def row_name(row: Mapping[str, Any]) -> str:
    """A row's column in the influence table, such as `risk/tmle/period=2`."""
    fields = [f"{key}={row[key]}" for key in sorted(axes_of(row), key=lambda axis: axis == "scenario")]
    return "/".join([row["estimand"], row["estimator"], *fields])


def lasting_name(name: str) -> str:
    """A row's name from run to run. The main study's rows stay the same rows when scenarios are added."""
    return name.removesuffix(f"/scenario={MAIN}")


def by_lasting_name(rows: Iterable[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """The rows, for matching with another run's."""
    return {lasting_name(row_name(row)): row for row in rows}


def detail(row: Mapping[str, Any]) -> str:
    """What sets a row apart within its estimand."""
    return ", ".join(
        str(row[key]) if key == "term" else f"{key} {row[key]}" for key in axes_of(row) if key != "scenario"
    )


def row_title(row: Mapping[str, Any]) -> str:
    """A row's name in a table that gives its estimator apart."""
    about = ", ".join(filter(None, [row.get("measure"), row.get("effects"), detail(row)]))
    title = f"{row['estimand']}: {about}" if about else row["estimand"]
    return f"{row['scenario']} · {title}" if "scenario" in row else title
