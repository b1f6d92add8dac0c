"""A result row's names, in tables and in the influence file, and rows gathered by a key."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar

from riesz_pipeline.records import Published, axes_of
from riesz_pipeline.study.coherence import MAIN

Key = TypeVar("Key", bound=Hashable)


def row_name(row: Mapping[str, Any]) -> str:
    """A row's column in the influence table, such as `risk/tmle/period=2`."""
    fields = [f"{key}={row[key]}" for key in sorted(axes_of(row), key=lambda axis: axis == "scenario")]
    return "/".join([row["estimand"], row["estimator"], *fields])


def lasting_name(name: str) -> str:
    """A row's name from run to run. The main study's rows stay the same rows when scenarios are added."""
    return name.removesuffix(f"/scenario={MAIN}")


def by_lasting_name(rows: Iterable[Published]) -> dict[str, Published]:
    """The rows, for matching with another run's."""
    return {lasting_name(row_name(row)): row for row in rows}


def grouped(rows: Iterable[Published], key: Callable[[Published], Key]) -> dict[Key, list[Published]]:
    """The rows that share each key, in the order in which the keys first appear."""
    groups: dict[Key, list[Published]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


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
